"""The one way in which functions are compiled."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]


@cache
def _checksum() -> int:
    """Of every file that has compiled code, and so may be part of any compiled function."""
    files = sorted(_PACKAGE.glob("kernels/*.py")) + sorted(_PACKAGE.glob("methods/pcmci/*.py"))
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


class _CheckedCache(IndexDataCacheFile):
    """Numba numbers its cache files without a lock, so workers that compile at the same moment
    can leave one signature's code under another's name. Such an entry counts as missing here.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == key else None


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache the result where a folder is writable.

    Use ``functools.partial(jit, ...)`` for numba's other options. Never pass ``parallel=True``,
    which can abort under dask's threads, or ``fastmath=True``, which deletes the NaN checks.
    """
    options = {"nogil": True, "error_model": "numpy", **options}
    # The cache is named after the function, and numba notices changes to its own file alone.
    function.__qualname__ += f"_{_checksum():08x}"
    try:
        compiled: Any = numba.njit(function, cache=True, **options)
    except RuntimeError:  # numba found nowhere to write
        return cast(Function, numba.njit(function, **options))
    with suppress(AttributeError):  # under NUMBA_DISABLE_JIT, or if numba moves these
        compiled._cache._cache_file.__class__ = _CheckedCache
    return cast(Function, compiled)


#: For a hot loop that allocates nothing: numba then counts no references to its arrays.
bare = partial(jit, _nrt=False)

#: For the parts of such a loop.
inlined = partial(jit, inline="always")
