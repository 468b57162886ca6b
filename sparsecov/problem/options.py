"""Options and the kinds of value that they take. One conversion serves flags, YAML text and Python values."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Self

from sparsecov.runtime.errors import SettingError

# What scikit-learn and R call λ.
LAMBDA_ELSEWHERE = ("alpha", "rho")
_DECIMAL = r"(\d+\.?\d*|\.\d+)"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
# A title, which is in quotes if it has a sign in it; a sign; and a value.
CONDITION_PARTS = re.compile(
    r"""\s*(?P<title>"[^"]+"|'[^']+'|[^=<>\s][^=<>]*?)\s*(?P<sign>[=!<>]=|[=<>])\s*(?P<value>\S.*?)\s*"""
)
# An entry of a list of names that begins so is the path of a file of them.
LIST_FILE = "@"


@dataclass(frozen=True)
class Kind:
    """`convert` takes text or a Python value, and raises ValueError or TypeError unless it is as `expected`.

    A kind with `many` takes comma-separated text, which a config may write as a list. A `repeatable` flag may be typed
    again and again, and its `convert` takes a list too. One that `names_a_file` is taken relative to a config.
    """

    metavar: str
    expected: str
    convert: Callable[[Any], Any]
    many: bool = False
    repeatable: bool = False
    names_a_file: bool = False


@dataclass(frozen=True)
class Option:
    """`name` is Python's spelling, and `key` that of the flag and the config."""

    name: str
    kind: Kind
    help: str
    default: Any = None
    short: str | None = None

    @property
    def key(self) -> str:
        return self.name.replace("_", "-")

    def convert(self, value: Any, spelling: str | None = None) -> Any:
        """The checked value. An error calls the option by `spelling`."""
        if value is None and self.default is None:
            return None
        try:
            return self.kind.convert(value)
        except (ValueError, TypeError, OverflowError):
            shown = value[0] if self.kind.repeatable and isinstance(value, tuple) and len(value) == 1 else value
            raise SettingError(f"{spelling or self.name} must be {self.kind.expected}, not {shown!r:.80}") from None


def option(default: Any, kind: Kind, help: str) -> Any:
    """A field of a `Validated` dataclass."""
    return field(default=default, metadata={"kind": kind, "help": help})


@dataclass(frozen=True)
class Validated:
    """Settings whose fields are options, each converted and checked once, on construction."""

    def __post_init__(self) -> None:
        for each in self.options():
            object.__setattr__(self, each.name, each.convert(getattr(self, each.name)))

    @classmethod
    def options(cls, *names: str) -> list[Option]:
        """The options that are named, or all."""
        table = _options_of(cls)  # type: ignore[arg-type]
        return [table[name] for name in names or table]

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """From those of `values` that are fields."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})


@cache
def _options_of(kind: Any) -> dict[str, Option]:
    return {f.name: Option(f.name, default=f.default, **f.metadata) for f in fields(kind) if f.metadata}


def nearest(word: str, known: Iterable[str]) -> str:
    import difflib

    meant = "lambda" if word.lower() in LAMBDA_ELSEWHERE else word.lower()
    return difflib.get_close_matches(meant, list(known), n=1, cutoff=0)[0]


def _accept(value: Any, valid: bool) -> Any:
    if not valid:
        raise ValueError(value)
    return value


def _finite(value: Any) -> float:
    _accept(value, isinstance(value, str | numbers.Real) and not isinstance(value, bool) and "_" not in str(value))
    return _accept(float(value) + 0.0, math.isfinite(float(value)))


def number(expected: str, valid: Callable[[float], bool]) -> Kind:
    return Kind("NUMBER", expected, lambda value: _accept(_finite(value), valid(_finite(value))))


def whole(least: int) -> Kind:
    def convert(value: Any) -> int:
        rounded = _finite(value)
        exact = int(value) if str(value).isdigit() else int(rounded)
        return _accept(exact, rounded.is_integer() and least <= exact < 2**63)

    return Kind("N", f"a whole number, {least} or more", convert)


def _word(value: Any) -> str:
    return str(value).strip().lower()


def choice(*words: str) -> Kind:
    def convert(value: Any) -> str:
        return _accept(_word(value), _word(value) in words)

    return Kind("|".join(words), f"one of {', '.join(words)}", convert)


def _truth(value: Any) -> bool:
    word = _word(value)
    return _TRUTH[_accept(word, word in _TRUTH)]


def _text(value: Any) -> str:
    text = os.fspath(value)
    return _accept(text, isinstance(text, str) and text != "" and "\0" not in text)


def _size(value: Any) -> int:
    match = re.fullmatch(r"(.*?)\s*(?:([kmgt])i?)?b?", str(value).strip().lower())
    amount, unit = _accept(match, match is not None).groups()
    size = int(_finite(amount) * 1024 ** " kmgt".index(unit or " "))
    return _accept(size, size > 0 if unit else size >= 1024**2)  # A bare 8 has lost its G.


def _duration(value: Any) -> float:
    text = str(value).replace(" ", "").lower()
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):([0-5]\d)", text):
        return float(sum(int(part or 0) * unit for part, unit in zip(clock.groups(), _SECONDS.values(), strict=True)))
    part = rf"{_DECIMAL}([dhms])"
    if re.fullmatch(f"(?:{part})+", text := text.replace("min", "m")):
        return _finite(sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(part, text)))
    seconds = _finite(text.removesuffix("s"))
    return _accept(seconds, seconds >= 0)


def _falling(value: Any) -> tuple[float, ...]:
    listed = value.split(",") if isinstance(value, str) else value
    distinct = sorted({*map(_finite, listed)}, reverse=True)
    return _accept(tuple(distinct), bool(distinct) and distinct[-1] >= 0)


def _texts(value: Any) -> tuple[str, ...]:
    return (_text(value),) if isinstance(value, str) else tuple(map(_text, value))


def _each(convert: Callable[[Any], Any], *, commas: bool) -> Callable[[Any], tuple]:
    """For one value or several. Text is split at its `commas`, but the entries of a list are not."""

    def convert_each(value: Any) -> tuple:
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",") if part.strip()] if commas else [value]
        converted = tuple(dict.fromkeys(map(convert, value if isinstance(value, Iterable) else [value])))
        return _accept(converted, bool(converted))

    return convert_each


def _name(value: Any) -> str:
    """A variable without a name goes by its index."""
    _accept(value, isinstance(value, str | numbers.Integral) and not isinstance(value, bool))
    return _text(str(value))


def _condition(value: Any) -> str:
    return _accept(str(value), CONDITION_PARTS.fullmatch(_text(value)) is not None)


def _table(value: Any) -> Any:
    return _text(value) if isinstance(value, str | os.PathLike) else _accept(value, hasattr(value, "__len__"))


BOOLEAN = Kind("", "true or false", _truth)
WORD = Kind("WORD", "a word", _word)
TEXT = Kind("NAME", "a name", _text)
FILE = Kind("FILE", "the path of a file", _text, names_a_file=True)
FILES = Kind("FILE...", "the paths of files", _texts, repeatable=True, names_a_file=True)
TABLE = Kind("FILE", "the path of a file, or a table", _table, names_a_file=True)
NAMES = Kind("LIST", "names or patterns with commas between", _each(_name, commas=True), many=True, repeatable=True)
NUMBERS = Kind("X", "a number such as -99", _each(_finite, commas=False), repeatable=True)
CONDITIONS = Kind(
    "COLUMN=VALUE", "a comparison such as 'type=B cell' or 'age>=18'", _each(_condition, commas=False), repeatable=True
)
SCHEDULER = Kind("ADDRESS", "an address such as tcp://host:8786, the path of a scheduler file, or local", _text)
POSITIVE = number("a number above 0, such as 0.001 or 1e-3", lambda value: value > 0)
NON_NEGATIVE = number("a number that is 0 or more, such as 0.5", lambda value: value >= 0)
GRID = Kind("L,L,...", "a list of numbers that are 0 or more, such as 0.9,0.8,0.7", _falling, many=True)
SIZE = Kind("SIZE", "a size such as 500M or 2G", _size)
DURATION = Kind("TIME", "a time such as 90s, 1h30m or 12:00:00", _duration)
