"""Machine code on disk, used only if it is whole and was compiled from the present source.

numba's own cache looks at the function's file alone, and cannot be read from a folder that is not
writable. It also writes its index before the code, so after a failed write, or a race between
processes, the index can point to other code. Here an entry is one file, with a checksum.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from survneighbors.runtime.files import replacing
from survneighbors.runtime.fingerprint import fingerprint
from survneighbors.version import __version__

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_COMPILER_FILES = ("jit.py", "lanes.py", "numba_internals.py")
_CHECKSUM_BYTES = 32


def _compiler_source() -> str:
    """The options and operators that reach compiled code without being named in it."""
    try:
        sources = [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES]
    except OSError:
        # A zipped or frozen package changes only with its version.
        return __version__
    return hashlib.sha256(b"".join(sources)).hexdigest()


_COMPILER_SOURCE = _compiler_source()


def cache_folders() -> list[Path]:
    """Where code is looked for. It is written to the first that allows it."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    own = f"survneighbors-{__version__}"
    usual = [Path(__file__).parents[1] / "__pycache__", Path(os.path.expanduser(home), own)]
    usual = [folder for folder in usual if folder.is_absolute()]
    if not (chosen := getattr(numba.config, "CACHE_DIR", "")):
        return usual
    return [Path(chosen, own), *([] if _is_writable(Path(chosen, own)) else usual)]


def writable_folder() -> Path | None:
    return next(filter(_is_writable, cache_folders()), None)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        # Inside a zip file, no folder can be made.
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


class CodeCache:
    """One function's entries. It does nothing until that function's first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Environments that share a checkout keep their own entries.
        where = sys.implementation.cache_tag, f"numba-{numba.__version__}"
        self._stem = ".".join([function.__module__, function.__name__, *where])

    def load(self, signature: Any, processor: Any) -> bytes | None:
        name = self._name(signature, processor)
        for folder in cache_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:_CHECKSUM_BYTES] == _checksum(name, code := content[_CHECKSUM_BYTES:]):
                    return code
        return None

    def save(self, signature: Any, processor: Any, code: bytes) -> None:
        if (folder := writable_folder()) is None:
            return
        with replacing(folder / (name := self._name(signature, processor))) as file:
            file.write(_checksum(name, code) + code)
        present_source = name.rsplit(".", 2)[0]
        for path in folder.glob(f"{self._stem}.*.code"):
            if not path.name.startswith(present_source):
                path.unlink(missing_ok=True)

    def _name(self, signature: Any, processor: Any) -> str:
        source = fingerprint(self._function, _COMPILER_SOURCE, llvmlite.__version__, np.__version__)
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        return f"{self._stem}.{source[:16]}.{fingerprint(signature, processor, settings)[:16]}.code"


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
