"""Messages are written with flags. This respells them for Python callers: `--max-iter 50` becomes `max_iter=50`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparsecov.problem.options import BOOLEAN, Option, Validated
from sparsecov.runtime.errors import SettingError, SparsecovError

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# What is in quotes is the user's own text, and what is in backticks a command, so both stay.
_LITERAL_OR_FLAG = re.compile(
    rf"{_QUOTED}|`[^`]*`|(?<![^\s(])--(?P<key>[a-z]\w*(?:-\w+)*)(?![\w/-]|\.\w)"
    rf"(?: (?P<word>{_QUOTED}|\w+(?:[.+-]+\w+)*))?"
)
# A number, or a capital letter that stands for one.
_NUMBER = re.compile(r"\d+(\.\d+)?(e[+-]?\d+)?|[A-Z]")
# An option that takes this takes any text, so the word after its flag may be only the rest of the sentence.
_ANY_TEXT = "anything"


def as_keywords(text: str, penalty: str = "lam") -> str:
    """`penalty` is what the caller's function calls λ."""
    return _LITERAL_OR_FLAG.sub(lambda match: _respelled(match, penalty), text)


@contextmanager
def errors_in_keywords(penalty: str = "lam") -> Iterator[None]:
    """Around, or as a decorator of, whatever Python callers call."""
    try:
        yield
    except SparsecovError as error:
        error.args = (as_keywords(str(error), penalty),)
        raise


def _respelled(match: re.Match[str], penalty: str) -> str:
    key, word = match["key"], match["word"]
    if key is None:
        return match[0]
    name = penalty if key == "lambda" else key.replace("-", "_")
    rest = "" if word is None else f" {word}"
    if name.startswith("no_"):
        return f"{name.removeprefix('no_')}=False{rest}"
    options = [option for option in _declared(Validated) if option.name == name]
    if any(option.kind is BOOLEAN for option in options):
        return f"{name}=True{rest}"
    if word is None or (value := _as_value(word, options)) is None:
        return f"`{name}`{rest}"
    return f"{name}=[{value}]" if any(option.kind.many for option in options) else f"{name}={value}"


def _as_value(word: str, options: list[Option]) -> str | None:
    """`word` as Python would have it, if it is the flag's value."""
    if _NUMBER.fullmatch(word) or word[0] in "'\"":
        return word
    return f'"{word}"' if any(_takes(each, word) and not _takes(each, _ANY_TEXT) for each in options) else None


def _takes(option: Option, word: str) -> bool:
    with suppress(SettingError):
        option.convert(word)
        return True
    return False


def _declared(settings: type[Validated]) -> Iterator[Option]:
    """The options of every class of settings, so that a new one needs no mention here."""
    yield from settings.options()
    for subclass in settings.__subclasses__():
        yield from _declared(subclass)
