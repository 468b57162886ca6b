"""`sparsecov export`."""

from dataclasses import replace

from sparsecov.cli import joint, options
from sparsecov.cli.display import Display, count
from sparsecov.cli.options import Values
from sparsecov.cli.summary import scale_text
from sparsecov.problem.grouping import GROUP
from sparsecov.problem.settings import PICK, UNITS, Resources
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

OUTPUT = options.output_option("A .tsv, .csv, .mtx, .npz, .graphml or .h5ad file; or - for the edge list.")
GROUPS = {"Options": [OUTPUT, PICK, GROUP, UNITS, *Resources.options("memory"), options.QUIET, options.VERBOSE]}


@options.command("export", [options.RESULT], GROUPS, needs=["output"])
def export(values: Values) -> int:
    """Convert RESULT to the format of another tool."""
    from sparsecov.results.fit_file import is_of_all_groups, streaming_fit
    from sparsecov.results.outputs import (
        EXPORTS,
        check_destination,
        is_export,
        shows_partial_correlations,
        write_output,
        writing_bytes,
    )
    from sparsecov.results.record import HIDDEN, SHRINKAGE, is_shrunk

    output, units = values["output"], values["units"]
    if not is_export(output):
        raise SettingError(f"cannot tell a format from the name {output}; end it with one of {', '.join(EXPORTS)}")
    check_destination(output, [values["result"]], units)
    budget = Budget(values["memory"] or default_memory(), compiles=False)
    if is_of_all_groups(values["result"], values["lambda"], values["group"]):
        return joint.export_groups(values, budget)
    with streaming_fit(values["result"], budget, values["lambda"], values["group"]) as stored:
        check_destination(output, options.files_read(stored.settings), units)
        budget.require(writing_bytes(stored), "writing the export")
        write_output(replace(stored, output=output), output, units)
    if is_shrunk(stored) and shows_partial_correlations(output):
        Display(quiet=values["quiet"]).say(f"note: {SHRINKAGE}")
    if stored.loadings.size:
        Display(quiet=values["quiet"]).say(f"note: {HIDDEN}")
    if output != "-":
        scale = scale_text(stored.settings | ({"standardize": False} if units == "data" else {}))
        Display(quiet=values["quiet"]).row(
            "output", f"{output}: {count(stored.edges, 'edge')}, on the scale of {scale}"
        )
    return 0
