"""The field and the indices that a command line names, opened."""

import glob
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from xcausal.cli import damage
from xcausal.errors import warn
from xcausal.index_files import read_index
from xcausal.index_files.reader import Digits
from xcausal.inputs.dimension import find_time, time_coordinate
from xcausal.inputs.grid_variables import with_grid_coords
from xcausal.inputs.missing import codes_of, with_fills
from xcausal.inputs.variables import as_numbers, numeric_names, time_bounds
from xcausal.preprocessing.named_boxes import INDICES
from xcausal.timeaxis.decoding import decode_stamps

#: xarray's engines by a file's first bytes. It would itself tell GRIB and Zarr by their names only.
_ENGINES = {
    **dict.fromkeys([b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"], "netcdf4"),
    b"GRIB": "cfgrib",
}


def find_files(patterns: Sequence[str]) -> list[Path]:
    """The files that are named, or matched by a pattern that the shell has left alone."""
    paths: list[Path] = []
    for pattern in patterns:
        found = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))
        if not found:
            raise ValueError(f"There is no file {pattern}. Check its name and folder.")
        paths += map(Path, found)
    for path in paths:
        if path.is_dir() and not _engine(path):
            raise ValueError(f"{path} is a folder. Name the files in it, such as {path}/*.nc.")
    return paths


def locate(text: str, column: str | None = None) -> tuple[Path | None, str | None]:
    """What an INDEX stands for: a file and the series in it, or no file and the name of a box."""
    before, _, after = text.rpartition(":")
    for path, named in ((Path(text), None), (Path(before), after)):
        if path.exists() and (not path.is_dir() or _engine(path)):
            if named is not None and column is not None:
                raise ValueError(f"{text} names its series already. Leave out --column.")
            if text in INDICES:
                warn(f"{text} is a file here, and is read as one. Write ./{text} to say so.")
            return path, column if named is None else named
    box = text.lower().replace(".", "")
    if box not in INDICES:
        raise ValueError(
            f"There is no file or box {text}. Name a file, or one of {', '.join(INDICES)}."
        )
    if column is not None:
        raise ValueError(f"{text} is a box, which has no columns. Leave out --column.")
    return None, box


def open_index(
    path: Path, name: str | None, missing: list[str], closing: ExitStack
) -> xr.DataArray:
    """A file's series, in memory; or lazily, if it is a second field."""
    if _engine(path):
        array = open_variable([path], name, "--column or FILE:NAME", closing)
        if array.size > array.sizes[find_time(array)]:
            return array
        return array.squeeze(drop=True).load()  # area means often keep a lat and a lon of size 1
    column = Digits(name) if name and name.isdecimal() else name
    return read_index(path, column, False if missing == ["none"] else missing)


def _engine(path: Path) -> str | None:
    """The engine that reads it. A pipe has none, and is left unread."""
    if any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        return "zarr"
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return _ENGINES.get(file.read(4))


def open_variable(
    paths: Sequence[Path], name: str | None, option: str, closing: ExitStack, dim: str | None = None
) -> xr.DataArray:
    """The variable `name`, or the only one, joined as they come. A user names it with `option`.

    The files stay open until `closing` ends. Any error, then or now, names the file at fault.
    """
    parts = []
    for path in paths:  # open_mfdataset takes one format, and would not say which file failed
        with damage.naming(path):
            parts.append(_variable(closing.enter_context(_open(path, name)), name, option, dim))
        closing.enter_context(damage.named_if_unreadable(path, parts[-1]))
    damage.check_record(paths, parts)

    # A join keeps the first file's packing and valid range, which must not judge the others.
    codes = set(map(codes_of, parts))
    if len(codes) > 1:
        widest = [min(each.low for each in codes), max(each.high for each in codes)]
        parts = [with_fills(part).assign_attrs(valid_range=widest) for part in parts]
    return xr.concat(
        parts, find_time(parts[0]), coords="minimal", compat="override", join="override"
    )


def _open(path: Path, name: str | None) -> xr.Dataset:
    """One file, with its times undecoded: xcausal reads more kinds, such as "months since"."""
    damage.check_length(path)
    if (engine := _engine(path)) is None:
        raise ValueError("It is not a netCDF file, a Zarr store or a GRIB file.")
    if engine != "netcdf4" and not find_spec(engine):
        raise ValueError(f"Reading it needs the package {engine!r}. Install it.")
    keywords: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    if engine == "zarr":
        keywords["consolidated"] = False  # or xarray warns of every store that is not
    if engine == "cfgrib":  # by default it writes an index beside each file, and skips damage
        only = {} if name is None else {"cfVarName": name}
        keywords |= {"indexpath": "", "errors": "raise", "filter_by_keys": only}
    # `as_numbers` cuts a large variable into smaller reads.
    return xr.open_dataset(path, engine=engine, chunks=-1, **keywords)


def _variable(dataset: xr.Dataset, name: str | None, option: str, dim: str | None) -> xr.DataArray:
    """One file's variable, with its times decoded from this file's own epoch."""
    if not dataset.variables:
        raise ValueError("It holds no such variable. Check the name that xarray gives it.")
    if dim in dataset.dims and dim in dataset.coords:  # marked, for every later step
        dataset.variables[dim].attrs["axis"] = "T"
    if find_time(dataset) is None and "time" in dataset.coords and not dataset["time"].ndim:
        # A single map, or the steps of a single forecast.
        stamp = dataset.variables.get("valid_time", dataset.variables["time"])
        dataset = dataset.drop_vars("valid_time", errors="ignore").assign_coords(time=stamp)
        if stamp.ndim:
            dataset = dataset.swap_dims({stamp.dims[0]: "time"})
        else:
            dataset = dataset.expand_dims("time")
    time, sizes = find_time(dataset), dict(dataset.sizes)
    if time is None:
        raise ValueError(
            f"None of its dimensions, {sizes}, is marked as time. If one has times as its "
            "coordinate, name it with --dim."
        )
    if dim not in (None, time):
        raise ValueError(f"Its time dimension is {time!r}, not {dim!r}. Leave out --dim.")
    if not sizes[time]:
        raise ValueError(f"It has no time steps. Its dimensions are {sizes}.")

    dataset = with_grid_coords(dataset, time)
    names = [str(each) for each in numeric_names(dataset, time)]
    if name is None and len(names) == 1:
        [name] = names
    if name is None or name not in names:
        fault = "It has several variables" if name is None else f"It has no series {name!r}"
        raise ValueError(f"{fault}. Choose with {option} from {', '.join(map(repr, names))}.")
    array = as_numbers(dataset[name], name)
    for each in array.coords.variables.values():
        if time not in each.dims:
            each.load()  # now, so that a fault in it is laid to this file
    if (key := time_coordinate(dataset, time)) is None:
        return array
    # A DataArray cannot carry bounds, so they move the stamps into their periods here.
    coordinate, bounds = dataset.variables[key], time_bounds(dataset, time)
    stamps, dates, _ = decode_stamps(name, coordinate, bounds)
    if dates is None:
        return array
    spent = ("units", "calendar") if bounds is None else ("units", "calendar", "bounds")
    attrs = {k: v for k, v in coordinate.attrs.items() if k not in spent}
    along = [key for key, each in array.coords.variables.items() if time in each.dims]
    return array.drop_vars(along).assign_coords({time: (time, stamps, attrs)})
