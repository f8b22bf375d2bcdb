"""The decorator for numerical kernels.

Kernels are compiled on first use and cached on disk. They keep IEEE arithmetic (no fast-math), because a
twin must give the same bytes on every run.

A kernel's machine code contains the kernels that it calls and the constants that it reads, but Numba checks
only the kernel's own file for changes, and pip leaves the cache in place when it upgrades a package. So the
cache here is also keyed on everything that the kernel uses from other files.
"""

import hashlib
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from enum import EnumMeta
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from twin.arrays import Array

__all__ = ["Array", "kernel"]
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, nogil: bool = False) -> F:
    """With `nogil`, other threads go on while it runs."""
    compiled = numba.njit(error_model="numpy", nogil=nogil)(function)
    if is_jitted(compiled):  # not with NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # nowhere to keep the cache, as on a read-only file system
            compiled._cache = _Cache(compiled)
    return cast(F, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` would install, with a longer key.

    The key is worked out at the first call, when the kernels further down the file are defined too.
    """

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self.compiled = compiled

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        parts = [*_fingerprint(self.compiled, (), set()), *_field_names(signature)]
        return (*super()._index_key(signature, codegen), hashlib.sha256(repr(parts).encode()).hexdigest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (AttributeError, ImportError):  # the cache names a class that has since been moved or renamed
            self.flush()
            return None


def _fingerprint(value: Any, names: Collection[str], seen: set[Any]) -> Iterator[object]:
    """Plain data that changes whenever `value` would compile differently, and is the same in every process.

    `names` are those in the code that uses `value`. Of a module, only they count.
    """
    if is_jitted(value):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            yield from _kernel_fingerprint(value, seen)
    elif isinstance(value, ModuleType):
        if value is not np and (value, names) not in seen:  # Numba has its own code for NumPy's functions
            seen.add((value, names))
            yield from _named(vars(value), names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _fingerprint(value.co_consts, names, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _fingerprint(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, EnumMeta):
        yield dict(value.__members__)
    elif callable(value):  # a named tuple's class, or a function that Numba itself implements
        yield [getattr(value, key, None) for key in ("__name__", "_fields", "_field_defaults")]
    else:
        yield sorted(value, key=repr) if isinstance(value, frozenset) else value


def _kernel_fingerprint(compiled: Any, seen: set[Any]) -> Iterator[object]:
    function = compiled.py_func
    names = tuple(sorted(set(_names(function.__code__))))
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield sorted(compiled.targetoptions.items())
    yield from _fingerprint((function.__code__, function.__defaults__, enclosed), names, seen)
    yield from _named(function.__globals__, names, seen)


def _named(namespace: dict[str, Any], names: Collection[str], seen: set[Any]) -> Iterator[object]:
    for name in names:
        if name in namespace:
            yield name
            yield from _fingerprint(namespace[name], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code reads, also in its comprehensions and inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _field_names(arguments: Any) -> Iterator[object]:
    """Of the named tuples among the arguments' types. The machine code reads their fields by position."""
    for argument in arguments:
        if isinstance(argument, numba.types.BaseTuple):
            yield getattr(argument, "fields", None)
            yield from _field_names(argument.types)
