"""The models that `fit` can be asked for. A new one is added to `MODELS`, and is named nowhere else."""

from collections.abc import Mapping
from typing import Any

from sparsecov.engines.registry import HOMES
from sparsecov.models.exact_edges.model import ExactEdges
from sparsecov.models.lasso.model import PlainLasso
from sparsecov.models.latent.model import Latent
from sparsecov.models.model import Model
from sparsecov.problem.options import Option, choice
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import SettingError

MODELS: list[type[Model]] = [PlainLasso, ExactEdges, Latent]
MODEL_OPTIONS = [option for model in MODELS for option in model.options()]
# The methods of the lasso, and then those that ask for another model.
LASSO_METHODS = (Settings.method, *HOMES)
_OTHER_METHODS = {name: text for model in MODELS for name, text in model.methods.items()}
METHOD = Option(
    "method",
    choice(*LASSO_METHODS, *_OTHER_METHODS),
    " ".join([Settings.options("method")[0].help, *(f"{name} {text}." for name, text in _OTHER_METHODS.items())]),
    Settings.method,
)


def settings_of(values: Mapping[str, Any]) -> Settings:
    """The settings of a run, with a method that one of the registries has."""
    return Settings.pick({**values, "method": METHOD.convert(values.get("method", METHOD.default))})


def model_of(values: Mapping[str, Any]) -> Model:
    """The model that the options of a run, or the settings of a stored fit, ask for."""
    asked = [model for model in MODELS if model.is_asked_for(values)]
    if len(asked) > 1:
        raise SettingError(f"{asked[0].flag} and {asked[1].flag} each ask for a model of their own; give one of them")
    return (asked[0] if asked else PlainLasso).pick(values)
