"""A command that only the compiler keeps from fitting its budget starts again."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

# Runs the command, with a budget that the compiler has filled in each of the first few processes.
PROGRAM = """
import sys
from pathlib import Path
from sparsecov.cli.main import main
from sparsecov.models.lasso import routing
from sparsecov.runtime import machine
from sparsecov.runtime.errors import CompilerBudgetError

def refuse(*_, **__):
    raise CompilerBudgetError("too small")

with open("limits", "a") as limits:
    print(machine.time_limit(1000), file=limits)
if len(Path("limits").read_text().split()) <= {refusals}:
    routing.split = refuse
sys.exit(main())
"""


def run(refusals, data):
    np.save("x.npy", np.random.default_rng(0).standard_normal((50, 5)))
    command = [sys.executable, "-c", PROGRAM.format(refusals=refusals), "fit", data, "--lambda", "0.9"]
    done = subprocess.run([*command, "--json", "-o", "fit.h5"], input=Path("x.npy").read_bytes(), capture_output=True)
    return done, [float(limit) for limit in Path("limits").read_text().split()]


def test_the_second_process_finishes_in_the_time_that_is_left():
    done, limits = run(1, "x.npy")
    assert json.loads(done.stdout)["status"] == "converged" and b"starting again" in done.stderr
    assert limits[0] == 1000 > limits[1] and len(limits) == 2


@pytest.mark.parametrize(("data", "processes"), [("x.npy", 4), ("-", 1)])
def test_it_gives_up_in_the_end_and_at_once_with_a_pipe(data, processes):
    done, limits = run(9, data)
    assert done.returncode == 1 and done.stderr.count(b"error: too small") == 1 and len(limits) == processes
