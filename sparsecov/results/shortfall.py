"""What a run that did not converge has left undone, in the words that the log, the report and Python share."""

import math
from collections.abc import Mapping
from typing import Any

from sparsecov.models.registry import model_of
from sparsecov.runtime.control import STOPS, Status


def unfinished_search(status: str, settings: Mapping[str, Any]) -> str | None:
    """The search that was cut short, if any. Its last matrix may well be optimal."""
    if (own := model_of(settings).search) is not None:
        return own if status in (*STOPS, Status.MAX_ITER) else None
    if status in STOPS and "fdr" in settings:
        return "the test of the edges"
    if status in STOPS and ("edges" in settings or "select" in settings):
        return "the search for lambda"
    return None


def shortfall(status: str, kkt: float, settings: Mapping[str, Any]) -> str:
    search = unfinished_search(status, settings)
    if kkt <= settings["tol"]:
        return f"{search or 'the run'} is unfinished, though this matrix meets the tolerance"
    matrix = f"the matrix is valid but not {'certified' if math.isnan(kkt) else 'optimal'}"
    return matrix if search is None else f"{search} is unfinished, and {matrix}"
