"""Runs of the command line in processes of their own, which log their steps and can be signalled at one of them."""

import json
import multiprocessing
import os
import sys
import threading
import zipfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import h5py

import sparsecov
from benchmarks.judge import judge_precision
from sparsecov.cli.display import Display
from sparsecov.cli.main import main
from sparsecov.models.lasso import job, routing
from sparsecov.results import checkpoint, fit_writing
from sparsecov.runtime.events import Iteration, Progress
from sparsecov.screening import tiles


class Moment(NamedTuple):
    """`delay` seconds after the `count`th `step`."""

    step: str
    count: int = 1
    delay: float = 0.0


class Ended(NamedTuple):
    code: int
    steps: Counter
    out: str
    err: str


def run(line, moment=None, signal=None, prepare=None):
    """The process is forked, so that it has the kernels that this one has loaded."""
    process = multiprocessing.get_context("fork").Process(target=_child, args=(line, moment, signal, prepare))
    process.start()
    process.join()
    steps, out, err = (Path(name).read_text() for name in ("steps.log", "out.log", "err.log"))
    return Ended(process.exitcode, Counter(steps.split()), out, err)


def _child(line, moment, signal, prepare):
    log, sys.stdout, sys.stderr = (Path(name).open("w", buffering=1) for name in ("steps.log", "out.log", "err.log"))  # noqa: SIM115
    counts = Counter()

    def step(name):
        print(name, file=log)
        counts[name] += 1
        if moment is not None and (name, counts[name]) == moment[:2]:
            if moment.delay:
                threading.Timer(moment.delay, os.kill, [os.getpid(), signal]).start()
            else:
                os.kill(os.getpid(), signal)

    def before(owner, function, name_of):
        original = getattr(owner, function)

        def logged(*arguments, **options):
            if name := name_of(*arguments):
                step(name)
            return original(*arguments, **options)

        setattr(owner, function, logged)

    def name_of_event(_, event):
        if isinstance(event, Iteration):
            return "sweep" if event.component == 0 else "small-sweep"
        return event.phase.replace(" ", "-") if isinstance(event, Progress) else None

    before(Display, "__call__", name_of_event)
    before(tiles, "search_tile", lambda *_: "tile")
    before(routing, "route", lambda *_: "route")
    before(job, "certify", lambda *_: "certificate")
    before(checkpoint, "_write_record", lambda *_: "save")
    before(fit_writing, "write_history", lambda *_: "write")
    if prepare is not None:
        prepare()
    sys.exit(main(line.split()))


def progress_in(path):
    """The screened tiles (None for all) and the largest component's sweeps that a checkpoint holds."""
    tiles_done, sweeps = 0, 0
    if os.path.exists(path):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                values = json.loads(archive.open(name).readline()).get("values")
                if name.startswith("screen/"):
                    tiles_done = values.get("done")
                elif name.endswith("/0"):
                    sweeps += len(values["history"])
    return tiles_done, sweeps


def judged(data, result, lam):
    """By a judge that shares no code with the solver. `kkt` is None unless the matrix is definite.

    Past 1,000 variables it checks the 64 fullest columns and 192 others, since all of them take longer than the fit.
    """
    with h5py.File(data) as file, patch("benchmarks.judge.ALL_COLUMNS_UP_TO", 1000):
        verdict = judge_precision(file["X"][:], sparsecov.load(result).precision, lam)
    assert "not symmetric" not in verdict.notes
    return verdict.kkt
