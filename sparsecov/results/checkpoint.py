"""The checkpoint file: a ZIP archive without compression, because that has a checksum on every byte of content.

Its member `manifest.json` holds the format's name and version, what identifies the problem, and the number of
records. Every other member is a record: a line of JSON with its plain values and the type and length of each array,
followed by the arrays' bytes. Nothing in it is ever run or unpickled.
"""

import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from sparsecov.results.atomic import remove_leftovers, replacing
from sparsecov.runtime.errors import InputError, SparsecovError
from sparsecov.runtime.journal import Draft, Record
from sparsecov.runtime.memory import MIB, Budget
from sparsecov.version import __version__

FORMAT = "sparsecov-checkpoint"
FORMAT_VERSION = 1
_MANIFEST = "manifest.json"
_START_OVER = "delete it to start over, or give --checkpoint another file"


class Checkpoint:
    """The store of a journal. `problem` holds plain values, under names that a message can use.

    Saved records stay on the disk and not in memory: each save copies them from the last file, which is held open.
    """

    def __init__(self, path: str, problem: Mapping[str, Any], budget: Budget) -> None:
        self._path, self._problem, self._budget = path, json.loads(json.dumps(problem)), budget
        self._archive: zipfile.ZipFile | None = None
        self._names: set[str] = set()
        if os.path.exists(path) and os.path.getsize(path):
            try:
                with self._reading():
                    self._archive = zipfile.ZipFile(path)
                    self._verify(self._archive)
            except BaseException:
                self.close()
                raise
        remove_leftovers(path)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def read(self, name: str) -> Record | None:
        if self._archive is None or name not in self._names:
            return None
        self._budget.require(self._archive.getinfo(name).file_size, f"the checkpoint {self._path}")
        with self._reading(), self._archive.open(name) as member:
            return _read_record(member)

    def write(self, drafts: Mapping[str, Draft]) -> None:
        names = self._names | set(drafts)
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
        with replacing(self._path) as temporary:
            with zipfile.ZipFile(temporary, "w") as archive:
                archive.writestr(_MANIFEST, json.dumps(manifest | {"problem": self._problem, "records": len(names)}))
                for name in sorted(names):
                    with archive.open(name, "w", force_zip64=True) as member:
                        if name in drafts:
                            _write_record(member, drafts[name]())
                        else:
                            self._copy(name, member)
            written = zipfile.ZipFile(temporary)
        self.close()
        self._archive, self._names = written, names

    def close(self) -> None:
        if self._archive is not None:
            self._archive.close()

    def _copy(self, name: str, target: IO[bytes]) -> None:
        assert self._archive is not None
        try:
            with self._archive.open(name) as source:
                shutil.copyfileobj(source, target, MIB)
        except (zipfile.BadZipFile, EOFError) as error:
            raise InputError(f"{self._path} was damaged during the run ({error})") from error

    def _verify(self, archive: zipfile.ZipFile) -> None:
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT:
            raise ValueError("it has another format")
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{self._path} has format version {version}, which is too new; upgrade sparsecov")
        theirs = manifest["problem"]
        for name in {**self._problem, **theirs}:
            if theirs.get(name) != self._problem.get(name):
                difference = "other data" if name == "data" else f"another problem: it differs in {name}"
                raise InputError(f"the checkpoint {self._path} is of {difference}; {_START_OVER}")
        self._names = set(archive.namelist()) - {_MANIFEST}
        if len(self._names) != manifest["records"] or archive.testzip() is not None:
            raise ValueError("a part of it is missing or fails its checksum")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except SparsecovError:
            raise
        except PermissionError as error:
            raise InputError(f"cannot read {self._path}: permission denied") from error
        except (
            zipfile.BadZipFile,
            zlib.error,
            OSError,
            EOFError,
            KeyError,
            ValueError,
            TypeError,
            RuntimeError,
        ) as error:
            raise InputError(f"{self._path} is damaged, or is not a checkpoint ({error}); {_START_OVER}") from error


def _write_record(member: IO[bytes], record: Record) -> None:
    arrays = {name: np.ascontiguousarray(value) for name, value in record.items() if isinstance(value, np.ndarray)}
    head = {
        "values": {name: value for name, value in record.items() if name not in arrays},
        "arrays": {name: [array.dtype.str, len(array)] for name, array in arrays.items()},
    }
    member.write(json.dumps(head, default=lambda scalar: scalar.item()).encode() + b"\n")
    for array in arrays.values():
        member.write(array.view(np.uint8).data)


def _read_record(member: IO[bytes]) -> Record:
    head = json.loads(member.readline())
    record: Record = head["values"]
    for name, (dtype, length) in head["arrays"].items():
        if np.dtype(dtype).kind not in "biuf":
            raise ValueError(f"{name} does not hold numbers")
        array = np.empty(length, dtype)
        octets = array.view(np.uint8).data
        for start in range(0, len(octets), MIB):
            octets[start : start + MIB] = member.read(min(MIB, len(octets) - start))
        record[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
    return record
