"""The entry point: the list of commands, and how each kind of failure ends."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

import click

from sparsecov.cli import check, export, fit, info, path, report, score, simulate
from sparsecov.cli.display import print_message
from sparsecov.cli.kinds import KINDS
from sparsecov.runtime import restart, signals
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import CompilerBudgetError, SparsecovError
from sparsecov.version import __version__

EXIT_FAILURE = 1
EXIT_BROKEN_PIPE = 141


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, message="%(prog)s %(version)s")
def program() -> None:
    """Sparse inverse covariance estimation for large graphical models.

    \b
    Try it:
      sparsecov simulate chain --variables 1000 --samples 500 -o chain.h5
      sparsecov fit chain.h5 --lambda 0.3
    """


program.add_command(fit.fit)
program.add_command(path.path)
program.add_command(check.check)
program.add_command(score.score)
program.add_command(info.info)
program.add_command(export.export)
program.add_command(report.report)
program.add_command(simulate.simulate)
for kind in KINDS.values():
    for command in kind.commands:
        program.add_command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if arguments is None:
        # Apple's BLAS cannot be held to one thread later on, as the others are. It reads this when numpy is loaded.
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    with signals.handled(then_exit=arguments is None):
        code = _run(sys.argv[1:] if arguments is None else arguments, may_restart=arguments is None)
    if arguments is None:
        gc.freeze()  # Spares the interpreter's exit a search through all of numba's objects.
    return code


def _run(arguments: Sequence[str], *, may_restart: bool) -> int:
    shared = {"verbose": False, "quiet": False}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Under a locale that lacks λ, or the letters of a name.
    try:
        code = _invoke(arguments, shared)
        sys.stdout.flush()
        return code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except BrokenPipeError:
        _drop_standard_output()
        return EXIT_BROKEN_PIPE
    except (Exception, KeyboardInterrupt) as error:
        if may_restart and isinstance(error, CompilerBudgetError) and restart.is_possible():
            if not shared["quiet"]:
                print_message("note: compiling kernels took too much of the budget; starting again with them cached")
            restart.start_again()
        if shared["verbose"]:
            import traceback

            traceback.print_exc()
        print_message(f"error: {_explanation(error)}")
        if isinstance(error, OSError):
            _drop_standard_output()
        return EXIT_FAILURE


def _invoke(arguments: Sequence[str], shared: dict[str, bool]) -> int:
    """Not click's own `main`, which hides a broken pipe and Ctrl-C."""
    try:
        with program.make_context("sparsecov", list(arguments), obj=shared) as context:
            return program.invoke(context)
    except click.exceptions.Exit as finished:
        return finished.exit_code


def _explanation(error: BaseException) -> str:
    match error:
        case SparsecovError():
            return str(error)
        case KeyboardInterrupt():
            return "interrupted before there was a result"
        case Stopped():
            return f"stopped ({error.status}) before there was a result"
        case MemoryError():
            return "the system refused more memory; set --memory to what is really free"
        case OSError(strerror=str(reason)):
            return f"{error.filename}: {reason}" if error.filename else reason
    return f"unexpected {type(error).__name__}: {error}; run again with -v for the traceback"


def _drop_standard_output() -> None:
    """Keep the interpreter from flushing it again, and failing aloud, on exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
