"""`sparsecov report`."""

import os
import sys
from dataclasses import replace

from sparsecov.cli import options
from sparsecov.cli.display import Display
from sparsecov.cli.options import Values
from sparsecov.cli.summary import fit_rows, lowest_ebic
from sparsecov.models.registry import model_of
from sparsecov.problem.settings import PICK, Resources
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.extras import require
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

OUTPUT = options.output_option("The page, by default <stem>.html; or - for standard output.")
SHOWN = replace(PICK, help="The λ of the fit to show of a path; by default the one of lowest EBIC.")
GROUPS = {"Options": [OUTPUT, SHOWN, *Resources.options("memory"), options.QUIET, options.VERBOSE]}


@options.command("report", [options.RESULT], GROUPS)
def report(values: Values) -> int:
    """Show RESULT as one HTML page of plots, which needs no network."""
    result, lam = values["result"], values["lambda"]
    output = values["output"] or options.default_output(result, "").removesuffix(".h5") + "html"
    if output != "-" and os.path.splitext(output)[1].lower() not in (".html", ".htm"):
        raise SettingError(f"a report is an HTML page, so its name must end with .html, unlike {output}")
    require("matplotlib", "plot", "a report")

    from sparsecov.report.page import page
    from sparsecov.results.atomic import check_output, replacing
    from sparsecov.results.fit_file import fit_groups, read_selection, streaming_fit
    from sparsecov.results.record import figures_of
    from sparsecov.results.result import opening_result, read_figures, read_settings

    with opening_result(result, "fit", "path") as file:
        curve, inputs = read_selection(file), [result, *options.files_read(read_settings(file))]
        if lam is None and file.attrs["kind"] == "path":
            fits = [*map(read_figures, fit_groups(file))]
            lam = (lowest_ebic(fits) or fits[-1])["lambda"]
    if output != "-":
        check_output(output, inputs)
    budget = Budget(values["memory"] or default_memory(), compiles=False)
    with streaming_fit(result, budget, lam) as fit:
        summary = fit_rows(figures_of(fit), fit.settings, fit.engines)
        content = page(fit, os.path.basename(result), summary, curve, budget).encode()
    if output == "-":
        sys.stdout.buffer.write(content)
        return 0
    with replacing(output) as temporary:
        temporary.write_bytes(content)
    which = f": the fit at lambda {fit.lam:.15g}" if model_of(fit.settings).penalised else ""
    Display(quiet=values["quiet"]).row("output", output + which)
    return 0
