"""Every engine, by its name: those of the registry, and the closed form, which only `auto` can choose."""

from pkgutil import resolve_name

from sparsecov.engines.inverse import INVERSE
from sparsecov.engines.registry import HOMES
from sparsecov.engines.traits import Engine

ENGINES: dict[str, Engine] = {INVERSE.name: INVERSE, **{name: resolve_name(home) for name, home in HOMES.items()}}
