"""Machine code on disk, used only if it is whole and was compiled from the present source.

numba's own cache looks at the function's file alone. It also writes its index before the code, so
after a failed write, or a race between processes, the index can point to other code. Here each
entry carries a checksum of its key and its code.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from survneighbors.runtime.fingerprint import fingerprint
from survneighbors.runtime.lazy import lazy
from survneighbors.version import __version__

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def _compiler_source() -> str:
    """The options and operators that reach compiled code without being named in it."""
    try:
        sources = [Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "lanes.py")]
    except OSError:
        # A zipped or frozen package changes only with its version.
        return __version__
    return hashlib.sha256(b"".join(sources)).hexdigest()


_COMPILER_SOURCE = _compiler_source()


class CodeCache(caching.NullCache):
    """Takes the place of a dispatcher's cache. It does nothing until the function's first call.

    Whatever goes wrong in reading or writing, the remedy is to compile, so no error escapes.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            files, key = self._locate(signature, context.codegen())
            checksum, code = files.load(key)
            if checksum == _checksum(key, code):
                return self._format.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not self._format.check_cachable(compiled):
                return
            files, key = self._locate(signature, compiled.codegen)
            code = serialize.dumps(self._format.reduce(compiled))
            entry = _checksum(key, code), code
            self._format.locator.ensure_cache_path()
            try:
                files.save(key, entry)
            except Exception:
                # The index may be damaged, so start an empty one.
                files.flush()
                files.save(key, entry)

    def _locate(self, signature: Any, codegen: Any) -> tuple[Any, str]:
        """The function's files, whose index lapses when its source changes, and the entry's key."""
        versions = numba.__version__, llvmlite.__version__, np.__version__
        source = fingerprint(self._function, _COMPILER_SOURCE, versions)
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        # numba's names hold a line number, which would leave files behind at every edit.
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__}.{sys.implementation.cache_tag}"
        files = caching.IndexDataCacheFile(self._format.locator.get_cache_path(), name, source)
        return files, fingerprint(source, signature, codegen.magic_tuple(), settings)

    @lazy
    def _format(self) -> Any:
        """Raises where no folder is writable."""
        return caching.CompileResultCacheImpl(self._function)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
