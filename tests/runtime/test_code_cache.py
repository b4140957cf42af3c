import errno
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

import survneighbors as sn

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

    def files(self, suffix):
        found = sorted(self.folder.rglob(f"*{suffix}"))
        assert found
        return found


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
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


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], one_bit_flipped])
def test_a_damaged_file_is_compiled_again(project, suffix, damage):
    for path in project.files(suffix):
        path.write_bytes(damage(path.read_bytes()))
    assert project.run() == (120.5, False)
    assert project.run() == (120.5, True)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_full_disk_leaves_no_stale_code(project, monkeypatch, suffix):
    def no_space(path, mode):
        if "w" in mode and suffix in path:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)

    project.edit("sizes", "SCALE = 10", "SCALE = 20")
    with monkeypatch.context() as patch:
        patch.setattr(caching, "open", no_space, raising=False)
        assert project.run() == (140.5, False)
    assert project.run() == (140.5, False)
    assert project.run() == (140.5, True)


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
