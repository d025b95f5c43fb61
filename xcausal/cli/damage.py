"""Find the file at fault in an archive: one cut short, unreadable, or of another record."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import mode
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from dask.base import tokenize

from xcausal.errors import warn
from xcausal.inputs.dimension import find_time

_FETCH_AGAIN = "It is damaged. Fetch it again, or leave it out."

#: The bytes in a value of each netCDF-3 type, from type 1 on.
_TYPE_BYTES = (1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn a failure in reading one file into an error that names it."""
    try:
        yield
    except UnicodeEncodeError:
        raise ValueError(f"Cannot read {path}: netCDF needs a path in UTF-8. Rename it.") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"Cannot use {path}. {error}") from None
    except (TypeError, MemoryError):  # no fault of the file
        raise
    except Exception as error:  # netCDF, Zarr's codecs and ecCodes each have their own
        advice = "" if isinstance(error, PermissionError) else f" {_FETCH_AGAIN}"
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"Cannot read {path} ({cause}).{advice}") from None


@contextmanager
def named_if_unreadable(path: Path, array: xr.DataArray) -> Iterator[None]:
    """When a read fails, which it does without naming a file, see whether `array` is the cause."""
    try:
        yield
    except RuntimeError:
        with naming(path):
            array.count().compute(scheduler="synchronous")
        raise


def check_length(path: Path) -> None:
    """Refuse an empty file, and a cut netCDF-3 file, whose lost values netCDF reads as zeros."""
    if not path.is_file():
        return
    if not (size := path.stat().st_size):
        raise ValueError(f"It is empty. {_FETCH_AGAIN}")
    with path.open("rb") as file:
        try:
            needed = _classic_length(file) if file.read(3) == b"CDF" else size
        except (EOFError, IndexError, OverflowError, OSError):
            raise ValueError(f"Its header is broken. {_FETCH_AGAIN}") from None
    if size < needed:
        raise ValueError(f"It is cut short, at {size:,} of {needed:,} bytes. {_FETCH_AGAIN}")


def _classic_length(file: BinaryIO) -> int:
    """Where a netCDF-3 file's last value ends, by its header. The netCDF library does not tell."""
    version = file.read(1)[0]

    def integer(n_bytes: int = 8 if version == 5 else 4) -> int:
        if len(raw := file.read(n_bytes)) < n_bytes:
            raise EOFError
        return int.from_bytes(raw, "big")

    def padded(n_bytes: int) -> int:
        return n_bytes + -n_bytes % 4

    def entries() -> Iterator[int]:
        """Step through a list of dimensions, attributes or variables, past each one's name."""
        integer(4)
        for _ in range(integer()):
            yield file.seek(padded(integer()), 1)

    def skip_attributes() -> None:
        for _ in entries():
            file.seek(padded(_TYPE_BYTES[integer(4) - 1] * integer()), 1)

    n_records = integer()
    lengths = [integer() for _ in entries()]  # 0 for the unlimited dimension
    skip_attributes()
    ends, records = [0], []
    for _ in entries():
        shape = [lengths[integer()] for _ in range(integer())]
        skip_attributes()
        size = _TYPE_BYTES[integer(4) - 1] * math.prod(filter(None, shape))
        integer()  # the size again, but capped at 4 GB
        end = integer(4 if version == 1 else 8) + size
        if 0 in shape:
            records.append((end, size))
        else:
            ends.append(end)
    stride = records[0][1] if len(records) == 1 else sum(padded(size) for _, size in records)
    return max(ends + [end + (n_records - 1) * stride for end, _ in records if n_records])


def check_record(paths: Sequence[Path], parts: Sequence[xr.DataArray]) -> None:
    """Refuse the first file that differs from most, or repeats a time. Warn of lost values."""
    traits = [_traits(part) for part in parts]
    keys = [tokenize(each) for each in traits]
    usual = keys.index(mode(keys))
    time = traits[usual]["time dimension"]
    for path, own in zip(paths, traits, strict=True):
        for trait, theirs in traits[usual].items():
            if isinstance(theirs, xr.Variable):
                if trait in own and _same_but_for_rounding(own[trait], theirs):
                    continue
                fault = f"Its {trait} differs from that of {paths[usual]}"
            elif own[trait] == theirs:
                continue
            else:
                fault = f"It has the {trait} {own[trait]!r}, but {paths[usual]} has {theirs!r}"
            raise ValueError(f"Cannot use {path}. {fault}. The files must be parts of one record.")
    if time in parts[0].coords:
        _check_sequence([(p, part[time].values) for p, part in zip(paths, parts, strict=True)])

    # A broken download may have its full size, but end in zeros.
    for path, part in zip(paths, parts, strict=True):
        tail = max(0, path.stat().st_size - 1024)
        if part.ndim > 1 and path.is_file() and not np.fromfile(path, "u1", offset=tail).any():
            first, last = part.variable.isel({time: [0, -1]}).transpose(time, ...).values
            if np.ptp(last) == 0 and np.ptp(first) != 0:
                advice = "Unless they are true, fetch it again."
                warn(f"{path} ends in zeros, like a broken download. {advice}")


def _traits(part: xr.DataArray) -> dict[str, Any]:
    time = find_time(part)
    stamp = part[time].values[0]
    fixed = {name: each for name, each in part.coords.variables.items() if time not in each.dims}
    return {
        "variable": part.name,
        "time dimension": time,
        "dimensions": {dim: size for dim, size in part.sizes.items() if dim != time},
        "units": str(part.attrs.get("units", "")),
        "calendar": getattr(stamp, "calendar", type(stamp).__name__),
    } | {f"coordinate {name!r}": xr.Variable(x.dims, x.values) for name, x in fixed.items()}


def _same_but_for_rounding(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Whether two coordinates agree to single precision, and to a twentieth of a cell."""
    if ours.equals(theirs):
        return True
    if ours.sizes != theirs.sizes or not ours.dtype.kind == theirs.dtype.kind == "f":
        return False
    slack = 1e-6 * float(abs(theirs).max())
    if theirs.ndim == 1 and (steps := np.diff(np.unique(theirs.values))).size:
        slack = min(slack, np.nanmedian(steps) / 20)
    return np.allclose(ours.transpose(*theirs.dims), theirs, rtol=0, atol=slack, equal_nan=True)


def _check_sequence(files: list[tuple[Path, np.ndarray]]) -> None:
    """Refuse a time that occurs twice, and warn of a lost file. Each path comes with its stamps."""
    # Two sources may stamp one month differently.
    monthly = any(len(stamps) > 1 for _, stamps in files) and all(
        len(set(map(_month, stamps))) == len(stamps) for _, stamps in files
    )
    owners: dict[Any, int] = {}
    for number, (path, stamps) in enumerate(files):
        for time in map(_month, stamps) if monthly else stamps:
            if time in owners:
                other = "itself" if owners[time] == number else files[owners[time]][0]
                raise ValueError(
                    f"{path} overlaps {other}: they have repeated time stamps, from {time} on. "
                    "Give each time once."
                )
            owners[time] = number
    if len(files) < 3:
        return
    files = sorted(files, key=lambda file: file[1].min())
    gaps = [later.min() - earlier.max() for (_, earlier), (_, later) in pairwise(files)]
    steps = [np.diff(np.sort(stamps)).max() for _, stamps in files if len(stamps) > 1]
    usual = max([sorted(gaps)[(len(gaps) - 1) // 2], *steps])
    if wide := [i for i, gap in enumerate(gaps) if gap > 1.5 * usual]:
        more = f" (and {len(wide) - 1} more)" if len(wide) > 1 else ""
        warn(
            f"The record has a gap between {files[wide[0]][0]} and {files[wide[0] + 1][0]}{more}. "
            "Is a file missing? The analysis leaves those times out."
        )


def _month(stamp: Any) -> Any:
    """The year and month of a date, as text. A number stays as it is."""
    return str(stamp)[:7] if isinstance(stamp, np.datetime64) or hasattr(stamp, "month") else stamp
