"""The one way in which functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache the result where a folder is writable.

    Use ``functools.partial(jit, ...)`` for numba's other options. Never pass ``parallel=True``,
    which can abort under dask's threads, or ``fastmath=True``, which deletes the NaN checks.
    """
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # numba found nowhere to write
        return cast(Function, numba.njit(function, **options))
