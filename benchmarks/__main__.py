from benchmarks.main import main

main(prog_name="scripts/benchmark")
