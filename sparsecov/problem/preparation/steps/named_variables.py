"""`--variables` and `--exclude`: keep or leave out variables by their names."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.filters import VariableFilter
from sparsecov.problem.preparation.subsets import names_of
from sparsecov.problem.preparation.wording import nearest_names, quoted
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedVariables(VariableFilter):
    """Names and patterns that were `typed` must be found. Those `listed` in a file may be from another study."""

    name = "variables"
    flag = "--variables"

    typed: tuple[str, ...]
    listed: tuple[str, ...] = ()

    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        names = names_of(source)
        found = matches((*self.typed, *self.listed), names)
        if unknown := [word for word, positions in found.items() if not positions]:
            refused = [word for word in unknown if word in self.typed and self.must_find(word)]
            hint = nearest_names((refused or unknown)[0], names)
            text = f"{self.flag}: {source.label} has no variable {quoted(refused or unknown, 3)}; {hint}"
            if refused or (len(unknown) == len(found) and self.must_find("*")):
                raise InputError(text)
            runtime.emit(Notice(text))
        named = np.zeros(len(names), bool)
        named[[index for positions in found.values() for index in positions]] = True
        return named

    def must_find(self, word: str) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class ExcludedVariables(NamedVariables):
    name = "exclude"
    flag = "--exclude"

    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        return ~super().wanted(source, runtime)

    def must_find(self, word: str) -> bool:
        """One config should serve files with and without, say, MT-*."""
        return not is_pattern(word)


def is_pattern(word: str) -> bool:
    return any(sign in word for sign in "*?[")


def matches(words: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the names that each word stands for. A word that is a name is not taken for a pattern."""
    positions = {name: index for index, name in enumerate(names)}

    def matching(word: str) -> list[int]:
        if word in positions:
            return [positions[word]]
        if not is_pattern(word):
            return []
        pattern = re.compile(fnmatch.translate(word))
        return [index for index, name in enumerate(names) if pattern.match(name)]

    return {word: matching(word) for word in words}
