"""A cache of compiled kernels that many jobs, releases and processors can share.

numba's own has an index, which a failed write can leave pointing at other code. Here each compilation is one file,
named by its digest and renamed into place. It is used only if it begins with that digest and with its own checksum.
So no lock is needed, and a full disk or a damaged file costs only a compilation.
"""

import getpass
import os
import pickle
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, serialize, sigutils

from sparsecov.runtime.kernel_digest import digest_of
from sparsecov.version import __version__


@cache
def cache_directory() -> Path | None:
    """The first usable of $SPARSECOV_CACHE_DIR, the user's cache and a private temporary directory."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for choice in filter(None, [os.environ.get("SPARSECOV_CACHE_DIR"), os.path.join(home, "sparsecov")]):
        with suppress(OSError):
            os.makedirs(choice, exist_ok=True)
            tempfile.TemporaryFile(dir=choice).close()
            return Path(choice).absolute()
    with suppress(OSError, KeyError):
        private = Path(tempfile.gettempdir(), f"sparsecov-{getpass.getuser()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so it must be a directory that nobody else can write to.
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o022:
            return private
    return None


class KernelCache(caching.NullCache):
    """The compilations of one kernel. numba calls its two methods."""

    def __init__(self, kernel: Any, directory: Path) -> None:
        self._kernel = kernel
        self._directory = directory / __version__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Unlike numba's method, this does not import all of the compiler. Kernels that do not allocate need none."""
        digest = self._digest(sig)
        with suppress(Exception):
            heading, _, code = self._file(digest).read_bytes().partition(b"\n")
            if heading == _heading(digest, code):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # The code holds addresses of this process.
            return
        digest = self._digest(sig)
        code = serialize.dumps(cres._reduce())
        with suppress(OSError):
            self._directory.mkdir(parents=True, exist_ok=True)
            _write_whole(self._file(digest), _heading(digest, code) + b"\n" + code)

    def _digest(self, sig: Any) -> str:
        arguments, _ = sigutils.normalize_signature(sig)
        return digest_of(self._kernel, arguments, self._kernel.targetctx.codegen().magic_tuple())

    def _file(self, digest: str) -> Path:
        return self._directory / f"{self._kernel.__module__}.{self._kernel.__name__}.{digest[:16]}.kernel"


def _heading(digest: str, code: bytes) -> bytes:
    return f"{digest} {len(code)} {zlib.crc32(code)}".encode()


def _write_whole(file: Path, content: bytes) -> None:
    temporary = file.with_suffix(f".{os.urandom(6).hex()}.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)
