"""Every use of numba's private names, which any release may change. Each only saves time.

| Name | Saves | Without it |
|---|---|---|
| The option `_nrt` | Reference counts, whose atomic updates the threads fight over | Slower loops |
| `no_cfunc_wrapper`, `forceinline` | A wrapper that nothing calls; calls in hot loops | The same |
| A dispatcher's `_cache`, `_reduce`, `_rebuild` | Compiling in every process | Each compiles |
| `numba.core.event` | Looking for garbage while compiling | No notice of compiling either |
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba


def accepted(**options: Any) -> dict[str, Any]:
    """Those that this numba knows. It would refuse the others only at the first call."""
    known = {}
    for name, value in options.items():
        with suppress(Exception):
            from numba.core.compiler import Flags

            dispatcher = numba.njit(**{name: value})(lambda: None)
            dispatcher.targetdescr.options.parse_as_flags(Flags(), dispatcher.targetoptions)
            known[name] = value
    return known


FUNCTION_OPTIONS = accepted(_nrt=False, no_cfunc_wrapper=True)
HELPER_OPTIONS = accepted(_nrt=False, forceinline=True)


def install_cache(dispatcher: Any, cache: Any) -> None:
    """`cache` has `load` and `save`, for bytes by a signature and a processor."""
    with suppress(Exception):
        dispatcher._cache = _CacheAdapter(cache)


class _CacheAdapter:
    """Whatever goes wrong in reading or writing, the remedy is to compile, so no error escapes."""

    cache_path = None

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Callable[..., None]:
        """Whatever else numba asks of a cache is left undone."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *_, **__: None

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            if code := self._cache.load(signature, context.codegen().magic_tuple()):
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any, *_: Any, **__: Any) -> None:
        import cloudpickle  # type: ignore[import-untyped]

        with suppress(Exception):
            # Such code holds addresses of this process.
            if not compiled.library.has_dynamic_globals:
                code = cloudpickle.dumps(compiled._reduce())
                self._cache.save(signature, compiled.codegen.magic_tuple(), code)


def on_compiling(begin: Callable[[Any], None], end: Callable[[Any], None]) -> None:
    """Have these called with each function that numba compiles, while it holds its lock."""
    with suppress(Exception):
        from numba.core import event

        def listening(call: Callable[[Any], None]) -> Callable[[Any, Any], None]:
            def hear(_: Any, happening: Any) -> None:
                with suppress(Exception):
                    call(happening.data["dispatcher"].py_func)

            return hear

        hooks = {"on_start": listening(begin), "on_end": listening(end)}
        event.register("numba:compile", type("Listener", (event.Listener,), hooks)())
