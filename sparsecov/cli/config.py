"""Reading a YAML config: one key for each long option.

The file is taken as a stream of parser events, and its scalars as text for the options to convert. So `1e-3` and
`12:00:00` keep their meaning, a repeated key is seen, and no alias is ever expanded into a structure.
"""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from sparsecov.problem.options import FILES, LIST_FILE, NAMES, SCHEDULER, Option, nearest
from sparsecov.runtime import restart
from sparsecov.runtime.cluster.address import is_scheduler_file
from sparsecov.runtime.errors import InputError, SettingError

LARGEST_CONFIG = 256 * 1024
_NULLS = ("", "~", "null", "Null", "NULL")
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_UNDECODED = "\ufffd"

Value = str | list[str] | None


class _Fault(Exception):
    """What is wrong, and the event of the parser at which it is."""

    def __init__(self, event: Any, text: str) -> None:
        super().__init__(f"line {_line(event)}: {text}")


def read_config(path: str, options: Sequence[Option]) -> dict[str, Any]:
    """The values that the file sets, under the options' names. Its paths are taken relative to it."""
    try:
        return _values(yaml.parse(_text(path), yaml.BaseLoader), options, os.path.dirname(path))
    except _Fault as fault:
        raise InputError(f"{path}, {fault}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if error.context == "while scanning a simple key" else error.problem_mark
        where = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{where}: not valid YAML ({error.problem}); write each setting as `key: value`") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a text file; --config takes YAML, with lines such as `lambda: 0.5`") from None


def _text(path: str) -> str:
    try:
        restart.note_input(path)
        with open(path, "rb") as file:
            raw = file.read(LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    if len(raw) > LARGEST_CONFIG:
        raise InputError(f"{path} is over {LARGEST_CONFIG // 1024} kB, which is too large for a config")
    text = re.sub(r"\r\n?", "\n", raw.decode(_encoding(raw), "replace").lstrip("\ufeff").rstrip("\x1a"))
    # YAML refuses a value that begins with @, as a file of names does.
    text = re.sub(r"(?m)^( *(?:[\w-]+:|-) +)(@[^'#\n]*?)(?= +#| *$)", r"\1'\2'", text)
    # YAML refuses tabs and no-break spaces around a value, and a bare dash as one, though the meaning is plain.
    text = re.sub(r"(?m)^[^\S\n]+|(?<=:)[^\S\n]+|(?<=\S)[^\S\n]+(?=#|$)", lambda gap: " " * len(gap[0]), text)
    return re.sub(r"(?m)^( *[\w-]+: +)-(?= +#| *$)", r"\1'-'", text)


def _encoding(raw: bytes) -> str:
    for name, marks in _MARKS.items():
        if raw.startswith(marks):
            return name
    return "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"


def _values(events: Iterator[Any], options: Sequence[Option], folder: str) -> dict[str, Any]:
    known = {option.key: option for option in options}
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    anchors: dict[str, Value] = {}
    for event in _keys(events):
        key = event.value.strip().replace("_", "-")
        if key not in known:
            raise _Fault(event, f"unknown key {event.value!r:.60}; the nearest valid key is {nearest(key, known)!r}")
        if key in lines:
            raise _Fault(event, f"the key {key!r} is repeated from line {lines[key]}; keep one of them")
        lines[key] = _line(event)
        if (value := _value(next(events), events, anchors)) is not None:
            values[known[key].name] = _converted(event, known[key], value, folder)
    return values


def _keys(events: Iterator[Any]) -> Iterator[Any]:
    """The keys of the one mapping. The caller takes each key's value from `events`."""
    mappings = 0
    for event in events:
        if isinstance(event, yaml.MappingStartEvent):
            if (mappings := mappings + 1) > 1:
                raise _Fault(event, "a config is one YAML document; remove the `---` before this line")
            while isinstance(event := next(events), yaml.ScalarEvent):
                yield event
        if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
            raise _Fault(event, "expected a setting written as `key: value`, with a space after the colon")


def _value(event: Any, events: Iterator[Any], anchors: dict[str, Value]) -> Value:
    value: Value
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise _Fault(event, f"the alias *{event.anchor} is not defined; put a value that begins with * in quotes")
        return anchors[event.anchor]
    if isinstance(event, yaml.ScalarEvent):
        value = None if event.style is None and event.value in _NULLS else event.value
    elif isinstance(event, yaml.SequenceStartEvent):
        value = []
        while isinstance(item := next(events), yaml.ScalarEvent):
            value.append(item.value)
        if not isinstance(item, yaml.SequenceEndEvent):
            raise _Fault(item, "a list may hold only plain values, not aliases or other lists")
    else:
        raise _Fault(event, "settings cannot be nested; write each as `key: value`, without indentation")
    if event.anchor:
        anchors[event.anchor] = value
    return value


def _converted(event: Any, option: Option, value: str | list[str], folder: str) -> Any:
    if isinstance(value, list) and not option.kind.repeatable:
        if not option.kind.many:
            raise _Fault(event, f"{option.key} takes one value, not a list")
        value = ",".join(value)
    if _UNDECODED in "".join(value):
        raise _Fault(event, f"the value of {option.key} is in an unknown code page; save the file as UTF-8")
    try:
        converted = option.convert(None if value == [] else value, option.key)
    except SettingError as error:
        raise _Fault(event, str(error)) from None
    if option.kind is FILES and converted:
        return tuple(path if path == "-" else _inside(folder, path) for path in converted)
    if (option.kind.names_a_file and converted and converted != "-") or (
        option.kind is SCHEDULER and is_scheduler_file(converted)
    ):
        return _inside(folder, converted)
    if option.kind is NAMES and converted:
        return tuple(LIST_FILE + _inside(folder, word[1:]) if word[0] == LIST_FILE else word for word in converted)
    return converted


def _inside(folder: str, path: str) -> str:
    # Through bytes, so that the name is found under a locale that is not UTF-8, as a batch job may have.
    return os.path.join(folder, os.path.expanduser(os.fsdecode(path.encode(errors="surrogatepass"))))


def _line(event: Any) -> int:
    return event.start_mark.line + 1
