"""`sparsecov report`."""

import os
import sys
from dataclasses import replace

from sparsecov.cli import joint, options
from sparsecov.cli.display import Display
from sparsecov.cli.options import Values
from sparsecov.cli.summary import fit_rows, lambda_text, lowest_ebic
from sparsecov.models.joint.settings import GROUP
from sparsecov.models.registry import model_of
from sparsecov.problem.settings import PICK, Resources
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.extras import require
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

OUTPUT = options.output_option("The page, by default <stem>.html, or -; a .svg, .pdf or .png gets the network alone.")
SHOWN = replace(PICK, help="The λ of the fit to show of a path; by default the one of lowest EBIC.")
GROUPS = {"Options": [OUTPUT, SHOWN, GROUP, *Resources.options("memory"), options.QUIET, options.VERBOSE]}
_FIGURES = ("svg", "pdf", "png")


@options.command("report", [options.RESULT], GROUPS)
def report(values: Values) -> int:
    """Show RESULT as one HTML page that fetches nothing, or draw its network."""
    result, lam = values["result"], values["lambda"]
    output = values["output"] or options.default_output(result, "").removesuffix(".h5") + "html"
    kind = "html" if output == "-" else os.path.splitext(output)[1].lower().removeprefix(".")
    if kind not in ("html", "htm", *_FIGURES):
        raise SettingError(
            f"a report's name must end with .html, or with .svg, .pdf or .png for a figure, unlike {output}"
        )
    require("matplotlib", "plot", "a report")

    from sparsecov.results.atomic import check_output, replacing
    from sparsecov.results.fit_file import is_of_all_groups
    from sparsecov.results.result import opening_result, read_settings

    with opening_result(result, "fit", "path", "joint") as file:
        inputs = [result, *options.files_read(read_settings(file))]
    if output != "-":
        check_output(output, inputs)
    budget = Budget(values["memory"] or default_memory(), compiles=False)
    which: list[str] = []
    if is_of_all_groups(result, lam, values["group"]):
        if kind in _FIGURES:
            raise SettingError("a figure shows one graph; pick one of the result's with --group")
        content = joint.groups_page(result, budget).encode()
    else:
        content, which = _of_fit(result, lam, values["group"], kind, budget)
    if output == "-":
        sys.stdout.buffer.write(content)
        return 0
    with replacing(output) as temporary:
        temporary.write_bytes(content)
    Display(quiet=values["quiet"]).row("output", f"{output}: {'; '.join(which)}" if which else output)
    return 0


def _of_fit(result: str, lam: float | None, group: str | None, kind: str, budget: Budget) -> tuple[bytes, list[str]]:
    """The page or the figure, and phrases for what it shows."""
    from sparsecov.report.findings import network_figure
    from sparsecov.report.page import page
    from sparsecov.results.fit_file import fit_groups, read_selection, streaming_fit
    from sparsecov.results.record import figures_of
    from sparsecov.results.result import opening_result, read_figures

    with opening_result(result) as file:
        curve = read_selection(file) if group is None else None
        if lam is None and file.attrs["kind"] == "path":
            fits = [*map(read_figures, fit_groups(file))]
            lam = (lowest_ebic(fits) or fits[-1])["lambda"]
    title = os.path.basename(result) + ("" if group is None else f", group {group}")
    with streaming_fit(result, budget, lam, group) as fit:
        which = [f"the fit at lambda {fit.lam:.15g}"] if model_of(fit.settings).penalised else []
        if "fdr" in fit.settings:
            which = [lambda_text(None, fit.settings)]
        if kind in _FIGURES:
            figure, share = network_figure(fit, kind, budget)
            return figure, [*which, share]
        summary = fit_rows(figures_of(fit), fit.settings, fit.engines)
        return page(fit, title, summary, curve, budget).encode(), which
