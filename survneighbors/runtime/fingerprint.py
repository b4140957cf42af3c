"""A digest of everything that goes into a function's machine code.

It is taken from the objects in memory, which are what numba compiles. A file may have changed
since it was imported, and most edits to a file leave its compiled functions as they were.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

# The cache records the versions of these, so a name is enough to identify what they define.
_VERSIONED = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}


def fingerprint(*values: Any) -> str:
    """Follows functions to their callees and constants, and NamedTuples to their fields."""
    return hashlib.sha256(repr(_describe(values, (), {})).encode()).hexdigest()


def _describe(value: Any, attributes: tuple[str, ...], seen: dict[Any, int]) -> Any:
    """Nested lists of plain values. `attributes` are the names that may be read from a module."""

    def each(parts: Any) -> list[Any]:
        return [_describe(part, attributes, seen) for part in parts]

    if isinstance(value, ModuleType):
        if _is_versioned(value.__name__) or (value, attributes) in seen:
            return value.__name__
        seen[value, attributes] = len(seen)
        return each((name, vars(value)[name]) for name in attributes if name in vars(value))
    if isinstance(value, types.Dispatcher):
        return each([value.dispatcher])
    if isinstance(value, types.Type):
        # The name of a NamedTuple's type leaves out the names of its fields.
        members = [getattr(value, name, None) for name in ("instance_class", "types", "type")]
        return [str(value), each(members)]
    if isinstance(value, EnumMeta):
        return each((name, member.value) for name, member in value.__members__.items())  # type: ignore[var-annotated]
    if isinstance(value, type):
        fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
        return [value.__module__, value.__qualname__, each(fields)]
    if isinstance(value, FunctionType):
        return _describe_function(value, seen)
    if isinstance(value, CodeType):
        layout = value.co_argcount, value.co_varnames, value.co_freevars, value.co_names
        handlers = getattr(value, "co_exceptiontable", b"")
        return [value.co_code, handlers, layout, each(value.co_consts)]
    if isinstance(value, np.ndarray | np.generic):
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
    if isinstance(value, tuple | list):
        return [type(value).__name__, getattr(value, "_fields", ()), each(value)]
    if isinstance(value, dict):
        return each(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if hasattr(value, "__wrapped__"):
        # Another compiled function, or an intrinsic.
        return each([value.__wrapped__])
    return repr(value)


def _describe_function(function: FunctionType, seen: dict[Any, int]) -> Any:
    name = [function.__module__, function.__qualname__]
    if _is_versioned(function.__module__ or "") or function in seen:
        return [name, seen.get(function)]
    seen[function] = len(seen)
    codes = list(_with_inner_functions(function.__code__))
    read = {
        step.argval: function.__globals__[step.argval]
        for code in codes
        for step in dis.get_instructions(code)
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, read
    attributes = tuple(attribute for code in codes for attribute in code.co_names)
    return [name, _describe(parts, attributes, seen)]


def _with_inner_functions(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_functions(constant)


def _is_versioned(module: str) -> bool:
    return module.partition(".")[0] in _VERSIONED
