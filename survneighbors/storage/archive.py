"""The zip file that holds a model: a manifest, Parquet tables and `.npy` arrays. No pickle."""

import io
import json
import math
import os
import zipfile
from typing import Any

import numpy as np
import polars as pl

from survneighbors.reading.arrow import whole_table
from survneighbors.reading.compression import check_ratio
from survneighbors.runtime.files import replacing
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State

_MANIFEST = "model.json"


def write_archive(
    path: str | os.PathLike[str], manifest: Any, tables: dict[str, pl.DataFrame], arrays: State
) -> None:
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))
        for name, table in tables.items():
            table.write_parquet(buffer := io.BytesIO())
            archive.writestr(f"{name}.parquet", buffer.getvalue())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


class Archive:
    """The stated sizes are checked first, and nothing is read beyond them."""

    def __init__(self, content: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        members = self._zip.infolist()
        if {each.compress_type for each in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError("an unknown kind of compression")
        size = sum(each.file_size for each in members)
        check_ratio(size, len(content), "No saved model does. Get the file again.")
        require_memory(2.0 * size, "The model", "Open it on a machine with more memory.")

    def _read(self, name: str) -> bytes:
        with self._zip.open(name) as member:
            return member.read(self._zip.getinfo(name).file_size + 1)

    def manifest(self) -> Any:
        return json.loads(self._read(_MANIFEST))

    def table(self, name: str) -> pl.DataFrame:
        return whole_table(self._read(f"{name}.parquet"))

    def arrays(self) -> State:
        names = (name for name in self._zip.namelist() if name.endswith(".npy"))
        return {name.removesuffix(".npy"): _array(self._read(name)) for name in names}


def _array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("an array is shorter than it claims")
    return np.load(io.BytesIO(content), allow_pickle=False)
