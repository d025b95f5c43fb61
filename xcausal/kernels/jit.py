"""The one way in which functions are compiled: numba's `njit`, with a safer cache."""

import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (xcausal[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def jit(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache the result where a folder is writable.

    Use ``functools.partial(jit, ...)`` for numba's other options. Never pass ``parallel=True``,
    which can abort under dask's threads, or ``fastmath=True``, which deletes the NaN checks.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    # The cache is named after the function, and numba notices changes to its own file alone.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    try:
        compiled: Any = numba.njit(function, cache=True, **options)
        _check_entries(compiled._cache._cache_file)
        _treat_trouble_as_a_miss(compiled._cache)
    except (RuntimeError, OSError):  # numba found nowhere to write
        compiled = numba.njit(function, **options)
    except AttributeError:
        _warn_of_change("its cache, so every process compiles the kernels anew")
        compiled = numba.njit(function, **options)
    return cast(Function, compiled)


@cache
def _checksum(file: Path) -> int:
    """A checksum of a file and of the package's files that it imports, directly or not."""
    files = [file]
    for each in files:
        files += [other for other in _imported_files(each) if other not in files]
    return zlib.crc32(b"".join(map(_source, files)))


@cache
def _source(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # a notebook's cell, or a package in a zip file
        return b""


@cache
def _imported_files(file: Path) -> list[Path]:
    """The files that a file's top-level ``from xcausal... import ...`` lines name."""
    found = []
    for module, names in _IMPORT.findall(_source(file)):
        path = _ROOT.joinpath(*module.decode().split("."))
        members = ["__init__", *re.findall(r"\w+", names.decode())]
        found += [path / member for member in members] if path.is_dir() else [path]
    return [path.with_suffix(".py") for path in dict.fromkeys(found)]


def _treat_trouble_as_a_miss(function_cache: Any) -> None:
    """Make numba's cache of one function survive any error in reading or writing."""
    load, save = function_cache.load_overload, function_cache.save_overload

    def load_overload(*arguments: Any) -> Any:
        with suppress(Exception):
            return load(*arguments)

    def save_overload(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception:
            with suppress(Exception):  # a damaged index is replaced
                function_cache.flush()
                save(*arguments)

    function_cache.load_overload, function_cache.save_overload = load_overload, save_overload


def _check_entries(files: Any) -> None:
    """Make numba's cache files hold each entry with its key and a checksum.

    Damaged machine code would crash the process. And numba numbers its files without a lock, so
    workers that compile at the same moment can leave one signature's code under another's name.
    """
    load, save, dump = files.load, files.save, files._dump

    def save_checked(key: Any, data: Any) -> None:
        content = dump((key, data))
        save(key, (zlib.crc32(content), content))

    def load_checked(key: Any) -> Any:
        entry = load(key)
        if entry is None or entry[0] != zlib.crc32(entry[1]):
            return None
        saved_key, data = pickle.loads(entry[1])
        return data if saved_key == key else None

    files.load, files.save = load_checked, save_checked


@cache
def _warn_of_change(what: str) -> None:
    from xcausal.errors import warn  # here, to keep that file out of every checksum

    warn(f"numba {numba.__version__} has changed {what}. Results are not affected. Update xcausal.")


def _without_reference_counts() -> dict[str, Any]:
    """Numba's private option that turns reference counting off, if it still has it."""
    with suppress(AttributeError):
        if numba.config.DISABLE_JIT or numba.njit(lambda: None).targetdescr.options._nrt:  # type: ignore[attr-defined]
            return {"_nrt": False}
    _warn_of_change("its options, so the kernels run more slowly")
    return {}


#: Numba's options for code that allocates nothing.
NO_REFERENCE_COUNTS = _without_reference_counts()


def bare(function: Function, **options: Any) -> Function:
    """`jit` for a hot loop that allocates nothing: numba counts no references to its arrays."""
    return jit(function, **NO_REFERENCE_COUNTS, **options)


#: For a function that only kernels call. Its entry from Python would take long to compile.
inner = partial(bare, no_cpython_wrapper=True)

#: For the parts of a hot loop.
inlined = partial(jit, inline="always")
