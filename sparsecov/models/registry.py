"""The models that `fit` can be asked for. A new one is added to `MODELS`, and is named nowhere else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparsecov.engines.registry import HOMES
from sparsecov.models.exact_edges.model import ExactEdges
from sparsecov.models.lasso.model import PlainLasso
from sparsecov.models.latent.model import Latent
from sparsecov.models.model import Model
from sparsecov.problem.options import Validated, choice, option
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import SettingError

MODELS: list[type[Model]] = [PlainLasso, ExactEdges, Latent]
MODEL_OPTIONS = [option for model in MODELS for option in model.options()]
# The methods of the lasso, and then those that ask for another model.
LASSO_METHODS = (Settings.method, *HOMES)
_OTHER_METHODS = {name: text for model in MODELS for name, text in model.methods.items()}
_HELP = " ".join([Settings.options("method")[0].help, *(f"{name} {text}." for name, text in _OTHER_METHODS.items())])


@dataclass(frozen=True, kw_only=True)
class _Listed(Validated):
    """The options whose values the registries decide. Messages in Python find them here."""

    method: str = option(Settings.method, choice(*LASSO_METHODS, *_OTHER_METHODS), _HELP)


METHOD = _Listed.options("method")[0]


def settings_of(values: Mapping[str, Any]) -> Settings:
    """The settings of a run, with a method that one of the registries has."""
    return Settings.pick({**values, "method": _Listed.pick(values).method})


def model_of(values: Mapping[str, Any]) -> Model:
    """The model that the options of a run, or the settings of a stored fit, ask for."""
    asked = [model for model in MODELS if model.is_asked_for(values)]
    if len(asked) > 1:
        raise SettingError(f"{asked[0].flag} and {asked[1].flag} each ask for a model of their own; give one of them")
    return (asked[0] if asked else PlainLasso).pick(values)
