"""A method's parameters in a model file: in the manifest, or as arrays."""

from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from survneighbors.errors import InputError
from survneighbors.methods.base import Method, checked_parameters, parameters
from survneighbors.neighborhoods.kernels import Gaussian
from survneighbors.neighborhoods.search import DistanceFunction
from survneighbors.runtime.state import State

_FUNCTION = {"function": True}
_ARRAY = "given_"
"""What the name of a parameter's array begins with."""


def to_manifest(method: Method) -> dict[str, Any]:
    written, checked = {}, checked_parameters(type(method))
    for name, value in parameters(method).items():
        try:
            if not _is_array(value):
                written[name] = _checked_to_json(value) if name in checked else _to_json(value)
        except TypeError as what:
            # A default comes back with the class.
            if not _is_default(method, name):
                raise InputError(
                    f"The parameter {name} holds a value of the type {what}, which a model file "
                    "cannot. Use numbers, text, lists of those or an array, or pickle the model."
                ) from None
    return written


def to_arrays(method: Method) -> State:
    given = parameters(method).items()
    return {_ARRAY + name: value for name, value in given if _is_array(value)}


def needs_function(written: dict[str, Any]) -> bool:
    return _FUNCTION in written.values()


def restore_method(
    kind: type[Method], written: dict[str, Any], state: State, metric: DistanceFunction | None
) -> Method:
    arrays = {f.name: state[_ARRAY + f.name] for f in fields(kind) if _ARRAY + f.name in state}
    return kind(**{name: _from_json(value, metric) for name, value in written.items()}, **arrays)


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.dtype.hasobject


def _is_default(method: Method, name: str) -> bool:
    own, value = next(each for each in fields(method) if each.name == name), getattr(method, name)
    if own.default_factory is MISSING:
        return value is own.default
    return (value == own.default_factory()) is True


def _checked_to_json(value: Any) -> Any:
    """Its check makes a tuple of a list again, and a function there is a distance."""
    if isinstance(value, tuple):
        return list(map(_checked_to_json, value))
    return _FUNCTION if callable(value) else _to_json(value)


def _to_json(value: Any) -> Any:
    if type(value) is list:
        return list(map(_to_json, value))
    if type(value) is tuple:
        return {"tuple": _to_json(list(value))}
    if type(value) is dict:
        return {"dict": _to_json(list(map(list, value.items())))}
    if isinstance(value, Gaussian):
        return {"gaussian": value.sigma}
    value = value.item() if isinstance(value, np.generic) else value
    if value is not None and not isinstance(value, int | float | str):
        raise TypeError(type(value).__name__)
    return value


def _from_json(value: Any, metric: DistanceFunction | None) -> Any:
    match value:
        case list():
            # A distance function that lost the selection is not asked for again.
            return [_from_json(each, metric) for each in value if each != _FUNCTION or metric]
        case {"function": True}:
            return metric
        case {"gaussian": sigma}:
            return Gaussian(sigma)
        case {"tuple": items}:
            return tuple(_from_json(items, metric))
        case {"dict": items}:
            return dict(_from_json(items, metric))
    return value
