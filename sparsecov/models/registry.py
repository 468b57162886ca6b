"""The models that `fit` can be asked for. A new one is added to `MODELS`, and is named nowhere else."""

from collections.abc import Mapping
from typing import Any

from sparsecov.models.exact_edges.model import ExactEdges
from sparsecov.models.lasso.model import PlainLasso
from sparsecov.models.latent.model import Latent
from sparsecov.models.model import Model
from sparsecov.runtime.errors import SettingError

MODELS: list[type[Model]] = [PlainLasso, ExactEdges, Latent]
MODEL_OPTIONS = [option for model in MODELS for option in model.options()]


def model_of(values: Mapping[str, Any]) -> Model:
    """The model that the options of a run, or the settings of a stored fit, ask for."""
    asked = [model for model in MODELS if model.is_asked_for(values)]
    if len(asked) > 1:
        raise SettingError(f"{asked[0].flag} and {asked[1].flag} each ask for a model of their own; give one of them")
    return (asked[0] if asked else PlainLasso).pick(values)
