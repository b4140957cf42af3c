"""A method's parameters in a model file: in the manifest, or as arrays."""

from dataclasses import fields
from typing import Any

import numpy as np

from survneighbors.errors import InputError
from survneighbors.methods.base import Method, parameters
from survneighbors.neighborhoods.kernels import Gaussian
from survneighbors.neighborhoods.search import DistanceFunction
from survneighbors.runtime.state import State

_FUNCTION = {"function": True}
_ARRAY = "given_"
"""What the name of a parameter's array begins with."""


def to_manifest(method: Method) -> dict[str, Any]:
    defaults = {each.name: each.default for each in fields(method)}
    written = {}
    for name, value in parameters(method).items():
        # A default of any other kind comes back with the class.
        plain = value is None or isinstance(value, str | int | float | tuple)
        if not isinstance(value, np.ndarray) and (plain or value is not defaults[name]):
            written[name] = _to_json(name, value)
    return written


def to_arrays(method: Method) -> State:
    given = parameters(method).items()
    return {_ARRAY + name: value for name, value in given if isinstance(value, np.ndarray)}


def needs_function(written: dict[str, Any]) -> bool:
    return _FUNCTION in written.values()


def restore_method(
    kind: type[Method], written: dict[str, Any], state: State, metric: DistanceFunction | None
) -> Method:
    arrays = {f.name: state[_ARRAY + f.name] for f in fields(kind) if _ARRAY + f.name in state}
    return kind(**{name: _from_json(value, metric) for name, value in written.items()}, **arrays)


def _to_json(name: str, value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_to_json(name, each) for each in value]
    if isinstance(value, Gaussian):
        return {"gaussian": value.sigma}
    if callable(value):
        return _FUNCTION
    value = value.item() if isinstance(value, np.generic) else value
    if value is not None and not isinstance(value, str | int | float):
        raise InputError(
            f"The parameter {name} holds a {type(value).__name__}, which a model file cannot. Use "
            "numbers, text, tuples of those or an array, or pickle the model."
        )
    return value


def _from_json(value: Any, metric: DistanceFunction | None) -> Any:
    if isinstance(value, list):
        # A distance function that lost the selection is not asked for again.
        return tuple(_from_json(each, metric) for each in value if each != _FUNCTION or metric)
    if not isinstance(value, dict):
        return value
    return metric if value == _FUNCTION else Gaussian(value["gaussian"])
