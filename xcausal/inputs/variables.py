"""Convert what the user passed to named numeric arrays that have a time dimension."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcausal.inputs import dimension
from xcausal.inputs.dimension import AGE_NAME, Labelled, time_coordinate
from xcausal.inputs.grid_variables import check_placed, with_grid_coords
from xcausal.inputs.missing import VALID_RANGE, codes_of
from xcausal.kernels.records import Codes
from xcausal.streaming.opening import in_blocks

#: The coordinate, and the attribute, that hold the months of a seasonal mean, such as "DJF".
SEASON_MONTHS = "season_months"
#: The attribute that says in words what `anomalies` removed.
REMOVED = "anomalies_removed"

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_RANGES = (*VALID_RANGE, "actual_range", "unpacked_valid_range", "flag_values", "flag_meanings")
_BEARING_UNITS = r"degt|deg(rees?)?[ _]*(true|\(?clockwise.*|from .*north)|degrees?_t"
_BEARING_NAMES = r"direction(?!al)|azimuth|bearing|heading|wdir"
_NUMBERS_AS_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
_TEXT = ("text or other objects", "Leave it out, or convert it with .astype(float).")
_NOT_NUMBERS = {
    "M": ("dates", "Leave it out, or make it the time coordinate (in pandas, the index)."),
    "m": ("durations", "Open the file with decode_timedelta=False."),
    "c": ("complex values", "Take their .real part or their abs()."),
}


@dataclass(frozen=True)
class Variable:
    """One input variable, still on its own time axis."""

    name: str
    values: xr.DataArray
    dim: Hashable
    #: The start and the end of each period, of shape (times, 2), if a Dataset gave them.
    bounds: NDArray[Any] | None = None

    @property
    def codes(self) -> Codes:
        """What it declares about its missing values, for `kernels.records.check_records`."""
        return codes_of(self.values)


def derived_attrs(array: xr.DataArray) -> dict[Hashable, Any]:
    """The attributes that still hold once the values have been shifted or averaged."""
    stale = (*_PACKING, *_RANGES, "standard_name", "_Unsigned")
    return {key: value for key, value in array.attrs.items() if key not in stale}


def split(data: object, default_name: str, dim: str | None = None) -> list[Variable]:
    """The variables of `data` that have a time dimension, bounds aside."""
    labelled, time = with_time(data, default_name, dim)
    labelled = with_grid_coords(labelled, time)  # type: ignore[type-var]
    check_placed(labelled, time)
    return list(members(labelled, default_name, time, skip_text=False).values())


def with_time(data: object, default_name: str, dim: str | None) -> tuple[Labelled, Hashable]:
    """The data as an xarray object, and the time dimension that they must have."""
    data = as_labelled(data, default_name)
    return data, dimension.require_time(data, _name_of(data, default_name), dim)


def _name_of(data: Labelled, default: str) -> str:
    return str(data.name) if isinstance(data, xr.DataArray) and data.name is not None else default


def members(
    data: Labelled, default_name: str, time: Hashable, skip_text: bool = True
) -> dict[Hashable, Variable]:
    """A Dataset's `numeric_names` with their variables, or a DataArray's name with its own."""
    if isinstance(data, xr.DataArray):
        name = _name_of(data, default_name)
        return {data.name: Variable(name, as_numbers(data, name), time)}
    stamps, bounds, found = time_coordinate(data, time), time_bounds(data, time), {}
    for key in numeric_names(data, time, skip_text):
        array = data[key]
        if "area_mean" in data.attrs and not array.attrs:
            # to_dataset("region") moves the indices' attributes to the Dataset.
            array = array.assign_attrs(data.attrs)
        if stamps in data.data_vars:
            array = array.assign_coords({stamps: data.variables[stamps]})
        if SEASON_MONTHS in array.attrs and SEASON_MONTHS in array.coords:
            # Variables of different seasons cannot share one coordinate, but keep their attributes.
            array = array if array[SEASON_MONTHS].ndim else array.drop_vars(SEASON_MONTHS)
        found[key] = Variable(str(key), as_numbers(array, str(key)), time, bounds)
    return found


def numeric_names(data: xr.Dataset, time: Hashable, skip_text: bool = True) -> list[Hashable]:
    """The data variables along `time`, bounds aside. Text and dates stay if there is no other."""
    names = [name for name in dimension.without_bounds(data) if time in data.variables[name].dims]
    names = [name for name in names if name != time_coordinate(data, time)]
    if not names:
        raise ValueError(
            f"The Dataset has no data variable along {time!r}. "
            "Pass one that has, or name the time dimension with dim=."
        )
    numeric = [name for name in names if data.variables[name].dtype.kind in "biuf"]
    return numeric if numeric and skip_text else names


def time_bounds(data: xr.Dataset, time: Hashable) -> NDArray[Any] | None:
    """The bounds of the time coordinate, if they are there and whole."""
    if (coordinate := time_coordinate(data, time)) is None:
        return None
    stamps = data.variables[coordinate]
    named = dimension.bounds_name(stamps)
    for name, bounds in data.variables.items():
        if not (name == named or dimension.is_date_pairs(bounds)) or time not in bounds.dims:
            continue
        values = bounds.transpose(time, ...).values
        kinds = {values.dtype.kind, stamps.dtype.kind}
        is_same_kind = len(kinds) == 1 or kinds <= set("iuf")
        if not is_same_kind or values.shape[1:] != (2,) or pd.isna(values).any():
            continue
        if name == named:
            return values
        # xarray drops the attribute that names bounds rather easily.
        with suppress(TypeError):  # dates of different calendars
            starts, ends = values.T
            if named is None and ((starts <= stamps.values) & (stamps.values <= ends)).all():
                return values
    return None


def as_labelled(data: object, role: str) -> Labelled:
    """An xarray object as it is, and a pandas one with its index as the dimension of time."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return data
    if isinstance(data, xr.DataTree):
        if data.children:
            raise ValueError(
                f"{role} is a DataTree with the groups {list(data.children)}. Pass one of them, as "
                f"tree[{next(iter(data.children))!r}].to_dataset(), or loop over tree.leaves."
            )
        return data.to_dataset()
    if not isinstance(data, pd.Series | pd.DataFrame):
        fix = (
            "Read a file with xarray.open_dataset or xcausal.read_index, and take a named box "
            "with .causal.index(name)."
            if isinstance(data, str) or hasattr(data, "__fspath__")
            else "Give it a time axis: xarray.DataArray(values, coords={'time': times})."
        )
        raise ValueError(
            f"{role} must be a DataArray, a Dataset, or a pandas Series or DataFrame, "
            f"not {type(data).__name__}. {fix}"
        )
    if isinstance(data.index, pd.MultiIndex):
        raise ValueError(
            f"{role} has a MultiIndex of {list(data.index.names)}. Index it by dates alone, as "
            "from pandas.to_datetime; or, if one level holds the dates, use .to_xarray()."
        )
    title = str(data.index.name)
    dim = "age" if AGE_NAME.search(title) else "year" if title.lower() == "year" else "time"
    coords = xr.Coordinates({dim: data.index.rename(dim)})
    if data.index.name is not None and title != dim and data.index.dtype.kind in "iuf":
        coords[dim].attrs["long_name"] = title  # which may tell the unit and the direction
    if isinstance(data, pd.Series):
        return xr.DataArray(_column(data), coords, dim, name=data.name)
    if data.columns.has_duplicates or dim in data.columns:
        raise ValueError(
            f"The columns of {role} must have distinct names, with the times as its index and "
            f"not as a column: use .set_index({dim!r}). They are {list(data.columns)}."
        )
    return xr.Dataset({name: (dim, _column(column)) for name, column in data.items()}, coords)


def _column(column: pd.Series) -> NDArray[Any]:
    if isinstance(column.dtype, np.dtype) or not pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return column.to_numpy(float, na_value=np.nan)


def as_numbers(array: xr.DataArray, name: str) -> xr.DataArray:
    """The array as real numbers: unpacked, and in blocks if it is large. Its codes stay.

    A large array that is still in its file becomes lazy: see `streaming.opening.in_blocks`.
    """
    quantity = getattr(array.variable, "_data", None)  # .data would read a whole file
    if hasattr(quantity, "magnitude"):  # pint's
        array = array.copy(deep=False, data=quantity.magnitude)  # type: ignore[union-attr]
        array.attrs["units"] = str(quantity.units)  # type: ignore[union-attr]
    _refuse_directions(array, name)
    array = in_blocks(array)

    if array.dtype == object and array.chunks is None:
        flat = array.values.ravel()
        if pd.api.types.infer_dtype(flat) in _NUMBERS_AS_OBJECTS:
            numbers = np.where(pd.isna(flat), np.nan, flat).astype(float)
            return array.copy(data=numbers.reshape(array.shape))
    if array.dtype.kind not in "biuf":
        kind, fix = _NOT_NUMBERS.get(array.dtype.kind, _TEXT)
        raise ValueError(f"{name!r} holds {kind}, not real numbers. {fix}")
    if not isinstance(array.dtype, np.dtype):
        return array.copy(data=_column(pd.Series(array.data)))
    if array.chunks and isinstance(da.utils.meta_from_array(array.data), np.ma.MaskedArray):
        floats = array.data.astype(np.result_type(array.dtype, np.float32))
        array = array.copy(deep=False, data=da.ma.filled(floats, np.nan))
    if any(key in array.attrs for key in _PACKING):  # it was opened undecoded
        packed = xr.Dataset({"values": array.variable.drop_encoding()})
        decoded = xr.decode_cf(
            packed, decode_times=False, decode_timedelta=False, decode_coords=False
        ).variables["values"]
        array = xr.DataArray(decoded, array.coords, name=array.name)
        array.encoding = decoded.encoding
    return array


def _refuse_directions(array: xr.DataArray, name: str) -> None:
    """359° and 1° are neighbours, so no mean or regression of a direction is right."""
    units, standard, long = (
        str(array.attrs.get(key, "")).lower() for key in ("units", "standard_name", "long_name")
    )
    is_angle = re.fullmatch(r"deg(rees?)?|°|rad(ians?)?", units)
    if (
        re.search(r"(from|to)_direction($|_at_|_of_)|^direction_of_", standard)
        or re.fullmatch(_BEARING_UNITS, units)
        or (is_angle and re.search(_BEARING_NAMES, f"{long} {name.lower()}"))
    ):
        raise ValueError(
            f"{name!r} is a direction, an angle that wraps round at north, so its means and "
            "regressions are wrong. Use its components, such as "
            "np.sin(np.deg2rad(x)).drop_attrs(deep=False) and the cosine, or the eastward and "
            "northward velocities. In a Dataset, leave it out."
        )
