"""`sparsecov predict`."""

import sys
from contextlib import ExitStack
from pathlib import Path

from sparsecov.cli import options
from sparsecov.cli.display import count, watched_run
from sparsecov.cli.logistic import INPUT
from sparsecov.cli.options import Values
from sparsecov.problem.options import FILE, Option
from sparsecov.problem.settings import Resources
from sparsecov.runtime.errors import SettingError

MODEL = Option("model", FILE, "A result of `logistic`.")
OUTPUT = options.output_option("A .tsv or .csv file; by default, standard output.")
GROUPS = {
    "Input": INPUT,
    "Resources": Resources.options("memory"),
    "Output": [OUTPUT, options.QUIET, options.VERBOSE, options.CONFIG],
}
_TEXT_FILES = ("", ".tsv", ".csv", ".txt", ".tab", ".out")


@options.command("predict", [MODEL, options.DATA], GROUPS)
def predict(values: Values) -> int:
    """Classify the samples of DATA with a MODEL that `logistic` wrote.

    Each sample gets a line with its label and the probability of the positive class. Features are matched by name
    where the model and DATA both have names.
    """
    output = values["output"] or "-"
    extension = Path(output).suffix.lower()
    if extension not in _TEXT_FILES:
        raise SettingError(f"predictions are text, so they cannot go to a {extension} file; use .tsv or .csv")

    from sparsecov.readers.labelled import input_of, read_scores
    from sparsecov.readers.names import as_names
    from sparsecov.results.atomic import check_output, replacing
    from sparsecov.results.logistic_file import read_logistic
    from sparsecov.results.predictions import write_predictions

    if output != "-":
        check_output(output, [values["model"], *options.files_read(values)], replaces="predictions")
    with watched_run(values) as (runtime, display):
        stored = read_logistic(values["model"], runtime.budget)
        scores = read_scores(stored.model, input_of(values), stored.settings, runtime)
        with ExitStack() as stack:
            path = None if output == "-" else stack.enter_context(replacing(output))
            stream = sys.stdout.buffer if path is None else stack.enter_context(open(path, "wb"))
            counts = write_predictions(scores, stored.model.classes, stream, "," if extension == ".csv" else "\t")
        first, second = as_names(stored.model.classes.tolist())
        shares = f"{counts[0]:,} of {first!r} and {counts[1]:,} of {second!r}, whose probability is given"
        display.row("predicted", f"{count(int(counts.sum()), 'sample')}: {shares}")
    return 0
