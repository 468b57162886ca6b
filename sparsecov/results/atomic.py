"""Writing a file whole or not at all, and never over one that is not ours to replace."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from sparsecov.runtime.errors import SparsecovError

# The root attribute `format` of a result. The other HDF5 files that we write each have a value of their own.
RESULT_FORMAT = "sparsecov"
_FOLDER_INPUTS = ("matrix.mtx", "features.tsv", "genes.tsv", "barcodes.tsv")


def check_output(path: str, inputs: Iterable[str | None] = (), *, replaces: str = RESULT_FORMAT) -> None:
    """Raise now, before any work, if `path` cannot be written or must not be.

    `inputs` are the files that the run reads. An HDF5 file is replaced only if its `format` is `replaces`.
    """
    with _reported(path):
        if path.endswith(os.sep) or os.path.isdir(path):
            raise SparsecovError(f"cannot write {path}: it is a directory; give the name of a file")
        if os.path.isfile(path):
            if any(_is_read(path, each) for each in inputs if each is not None):
                raise SparsecovError(f"{path} is an input of this run, and is never overwritten; choose another output")
            if h5py.is_hdf5(path) and stored_format(path) != replaces:
                what = "a sparsecov result" if replaces == RESULT_FORMAT else "an earlier output of this kind"
                raise SparsecovError(
                    f"{path} is an HDF5 file but not {what}, so it is never overwritten; choose another output"
                )
        with suppress(FileNotFoundError):
            os.stat(path)  # Fails for a name that is too long.
            if not os.access(path, os.W_OK):
                raise SparsecovError(f"cannot write {path}: it is read-only; choose another output")
        _temporary_for(path).unlink()


@contextmanager
def replacing(path: str) -> Iterator[Path]:
    """A temporary file, which becomes `path` if the block ends without an error."""
    with _reported(path):
        temporary = _temporary_for(path)
        try:
            yield temporary
            _publish(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def replacing_hdf5(path: str, format_name: str, *, copy_of: str | None = None) -> Iterator[h5py.File]:
    """Like `replacing`, for an HDF5 file whose `format` is `format_name`: a new one, or a `copy_of` a file."""
    with replacing(path) as temporary:
        if copy_of:
            shutil.copyfile(copy_of, temporary)
        try:
            with h5py.File(temporary, "r+" if copy_of else "w", locking=False) as file:
                file.attrs["format"] = format_name
                yield file
        except (RuntimeError, ValueError) as error:
            # When the disk fills, h5py fails in several ways, and tells the cause only in its text.
            if (code := re.search(r"errno = (\d+)", str(error))) is None:
                raise
            raise OSError(int(code[1]), str(error)) from error


def remove_leftovers(path: str) -> None:
    """Delete the temporary files of writers of `path` that were killed. No other writer may be at work on it."""
    target = Path(os.path.realpath(path))
    ours = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{12}}\.tmp")
    with suppress(OSError):
        for name in filter(ours.fullmatch, os.listdir(target.parent)):
            (target.parent / name).unlink()


def stored_format(path: str) -> str | None:
    """The root attribute `format`, if `path` is an HDF5 file that opens and has one."""
    with suppress(OSError, TypeError):
        if os.path.isfile(path) and h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                name = file.attrs.get("format")
                return name if isinstance(name, str) else None
    return None


def _is_read(path: str, source: str) -> bool:
    with suppress(OSError):
        if os.path.isdir(source):
            return Path(path).name.endswith(_FOLDER_INPUTS) and Path(path).parent.samefile(source)
        return os.path.samestat(os.stat(path), os.fstat(0) if source == "-" else os.stat(source))
    return False


def _is_device(path: str) -> bool:
    """Such as /dev/null or a named pipe, which a rename would destroy."""
    return os.path.exists(path) and not os.path.isfile(path)


def _temporary_for(path: str) -> Path:
    target = Path(os.path.realpath(path))
    directory = Path(tempfile.gettempdir()) if _is_device(path) else target.parent
    temporary = directory / f".{os.fsdecode(os.fsencode(target.name)[:120])}.{os.urandom(6).hex()}.tmp"
    temporary.touch(exist_ok=False)
    return temporary


def _publish(temporary: Path, path: str) -> None:
    with open(temporary, "rb") as written:
        if _is_device(path):
            with open(path, "wb") as device:
                shutil.copyfileobj(written, device)
            return
        os.fsync(written.fileno())
    with suppress(OSError):
        temporary.chmod(stat.S_IMODE(os.stat(path).st_mode))
    temporary.replace(os.path.realpath(path))


@contextmanager
def _reported(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except FileNotFoundError as error:
        raise SparsecovError(f"cannot write {path}: its directory does not exist; create it first") from error
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise SparsecovError(f"cannot write {path}: {reason}; choose another output") from error
