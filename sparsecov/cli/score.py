"""`sparsecov score`."""

from dataclasses import replace

from sparsecov.cli import options
from sparsecov.cli.display import print_json, watched_run
from sparsecov.cli.options import Values
from sparsecov.cli.summary import shape_text
from sparsecov.models.joint.settings import GROUP
from sparsecov.problem.settings import PICK, Reading, Resources

# Without a default of their own, these are as in the fit unless they are given.
CHANGES = [replace(each, default=None) for each in Reading.options("dataset", "transpose", "annotations", "where")]
GROUPS = {
    "Result": [PICK, GROUP],
    "Input": CHANGES,
    "Resources": Resources.options("memory", "threads"),
    "Output": options.REPORTING,
}


@options.command("score", [options.RESULT, options.DATA], GROUPS)
def score(values: Values) -> int:
    """Give the mean log-density of the samples in DATA under RESULT.

    They are prepared as those of the fit were, and the density is in the units of the prepared data. Higher is better.
    The fit's --where applies too, except on a column for which you give another.
    """
    from sparsecov.api.scoring import score_result

    changes = {each.name: values[each.name] for each in CHANGES if values[each.name] is not None}
    with watched_run(values) as (runtime, display):
        found = score_result(values, changes, runtime)
        display.row("scored", f"{shape_text(found.n_samples, found.n_variables, False)}, by their mean log-density")
    if values["json"]:
        print_json(found._asdict())
    else:
        print(f"{found.log_likelihood:.10g}")
    return 0
