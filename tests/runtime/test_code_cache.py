import errno
import gc
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.compiler import CompileResult

import survneighbors as sn
from survneighbors.runtime import jit

SOURCES = {
    "sizes": """
from typing import NamedTuple
SCALE = 10
SHIFT = 0
UNUSED = 1
class Pair(NamedTuple):
    left: int
    right: float
""",
    "steps": """
from survneighbors.runtime.jit import helper, jit
from cached_sizes import SCALE
@helper
def scaled(x):
    return SCALE * x
@jit
def offset(x, by=100):
    return x + by
""",
    "total": """
from survneighbors.runtime.jit import jit
import cached_sizes as sizes
from cached_steps import offset, scaled
@jit
def total(pair):
    return offset(scaled(pair.left)) + pair.right + sizes.SHIFT
""",
}


class Project:
    """Three modules, imported afresh for each run as by a new process."""

    def __init__(self, folder):
        self.folder = folder
        for name, source in SOURCES.items():
            self.edit(name, source, source)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"cached_{name}.py").write_text(SOURCES[name].replace(old, new))

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        self.module = importlib.import_module("cached_total")

    def call(self):
        """The result, and whether the code came from the cache."""
        result = self.module.total(self.module.sizes.Pair(2, 0.5))
        return result, bool(self.module.total.stats.cache_hits)

    def run(self):
        self.load()
        return self.call()

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(f"cached_{name}", None)

    def files(self):
        found = sorted(self.folder.rglob("*.code"))
        assert found
        return found


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    project = Project(tmp_path)
    assert project.run() == (120.5, False)
    yield project
    project.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("steps", "SCALE * x", "SCALE + x", (112.5, False)),
        ("steps", "by=100", "by=200", (220.5, False)),
        ("sizes", "SCALE = 10", "SCALE = 20", (140.5, False)),
        ("sizes", "SHIFT = 0", "SHIFT = 1", (121.5, False)),
        ("sizes", "left: int\n    right", "right: int\n    left", (107.0, False)),
        ("sizes", "UNUSED = 1", "UNUSED = 2", (120.5, True)),
        ("total", "@jit", "# A comment.\n@jit", (120.5, True)),
    ],
)
def test_an_edit_recompiles_what_depends_on_it(project, name, old, new, expected):
    project.edit(name, old, new)
    assert project.run() == expected
    assert project.run() == (expected[0], True)


def test_an_upgrade_under_a_running_process_leaves_no_stale_code(project):
    project.edit("sizes", "SCALE = 10", "SCALE = 20")
    project.load()
    project.edit("sizes", "SCALE = 10", "SCALE = 30")
    assert project.call() == (140.5, False)
    assert project.run() == (160.5, False)


def test_an_edit_to_the_compilers_own_files_recompiles(project, monkeypatch):
    monkeypatch.setattr("survneighbors.runtime.code_cache._COMPILER_SOURCE", "other lanes")
    assert project.run() == (120.5, False)


def one_bit_flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], one_bit_flipped])
def test_a_damaged_file_is_compiled_again(project, damage):
    for path in project.files():
        path.write_bytes(damage(path.read_bytes()))
    assert project.run() == (120.5, False)
    assert project.run() == (120.5, True)


def test_a_full_disk_leaves_no_stale_code(project, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    project.edit("sizes", "SCALE = 10", "SCALE = 20")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_space)
        assert project.run() == (140.5, False)
    assert project.run() == (140.5, False)
    assert project.run() == (140.5, True)
    assert len(project.files()) == 2


def test_a_folder_that_is_not_writable_is_still_read(project, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert project.run() == (120.5, True)


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
def test_without_numbas_way_to_store_code_each_process_compiles(project, monkeypatch, name):
    monkeypatch.delattr(CompileResult, name)
    project.edit("sizes", "SCALE = 10", "SCALE = 20")
    assert project.run() == project.run() == (140.5, False)


@pytest.mark.parametrize("watched", [False, True])
def test_a_person_is_told_of_compiling_once(project, monkeypatch, capsys, watched):
    monkeypatch.setattr(jit._compiling, "_announced", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    assert project.run() == (120.5, True)
    numba.njit(lambda: 1)()
    assert capsys.readouterr().err == ""
    project.edit("steps", "by=100", "by=200")
    project.run()
    assert capsys.readouterr().err.count("is compiling") == watched
    assert gc.isenabled()


def test_private_names_are_only_in_one_file():
    pattern = re.compile(r"numba\.(core|_[a-z])|from numba import .*core")
    sources = Path(sn.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if pattern.search(p.read_text("utf-8"))] == [
        "numba_internals.py"
    ]


def test_it_works_without_any_of_numbas_private_names():
    script = """
import sys, numba, numba.core.registry
from numba.core import compiler, cpu
for name in ("_nrt", "no_cfunc_wrapper", "forceinline"):
    delattr(next(each for each in cpu.CPUTargetOptions.__mro__ if name in vars(each)), name)
del compiler.CompileResult._reduce
del compiler.CompileResult._rebuild
# numba itself needs this module, and has its own reference to it.
numba.core.event = object()
import survneighbors as sn, polars as pl
from survneighbors.runtime.numba_internals import FUNCTION_OPTIONS, HELPER_OPTIONS
table = pl.DataFrame({"t": [1, 2, 3, 4], "e": [1, 0, 1, 0]})
curve = table.select(sn.kaplan_meier("t", "e")).unnest("kaplan_meier")
print(FUNCTION_OPTIONS | HELPER_OPTIONS, curve["survival"].min())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "{} 0.375", done.stderr


def test_overloads_are_only_in_the_file_that_every_key_covers():
    pattern = re.compile(r"^from numba\S* import .*(overload|register_model)", re.MULTILINE)
    sources = Path(sn.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if pattern.search(path.read_text("utf-8"))] == [
        "lanes.py"
    ]


def run(script, **environment):
    command = [sys.executable, "-c", f"import survneighbors as sn\n{script}"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_every_function_has_the_same_key_in_each_process():
    script = """
import sys, numba.extending
from survneighbors.runtime.fingerprint import fingerprint
for name in sorted(name for name in sys.modules if name.startswith("survneighbors")):
    for value in filter(numba.extending.is_jitted, vars(sys.modules[name]).values()):
        print(name, value.__name__, fingerprint(value))
"""
    first, second = (run(script, PYTHONHASHSEED=seed).stdout.splitlines() for seed in "12")
    assert len(first) > 10
    assert first == second


def test_without_the_compiler_the_message_names_the_variable():
    script = "sn.fit(sn.datasets.gbsg2(), time='time', event='cens')"
    last = run(script, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert re.search("InputError.*NUMBA_DISABLE_JIT.*Unset", last)
