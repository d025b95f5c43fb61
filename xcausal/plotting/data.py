"""What a figure shows: some values, and what the result knows about each of them."""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.errors import check_choice
from xcausal.methods.outputs import Status
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.plotting import spelling
from xcausal.results.ensemble import LEAST_AGREEMENT
from xcausal.results.layout import ADDED_DIMS, has_estimate, main_variable, self_links
from xcausal.results.masks import PARTS, mask_name
from xcausal.significance.multiple import adjust_for_fdr

#: The values of PCMCI+'s `link` that have no direction.
UNDIRECTED, CONFLICT = int(LinkMark.UNDIRECTED), int(LinkMark.CONFLICT)
#: Integer variables of these names number regions, with 0 for none.
REGIONS = ("region", "regions")
#: The dimension that takes the place of a graph's sources and targets, without self links.
PAIR = "pair"

# Spelled so that no coordinate of the user's can clash.
_VALUE, _MARKED, _TESTED = "__value__", "__marked__", "__tested__"
_LOWER, _UPPER = "__lower__", "__upper__"
#: What a test gave. Their means over a dimension say nothing of the mean value.
_OF_TEST = ("significant", "p_value", "link", "field_p_value", "change_p_value")
#: What a figure reads beside the values. `strongest` makes a variable of ``lag``.
_CONTEXT = (
    *(*_OF_TEST, "status", "caution", "lag", "gain", "eastward", "northward"),
    *("standardized_effect", "standardized_coefficient"),
)
#: The result's `significant` is about something else, and says nothing of these.
_UNTESTED = (
    *("link_effect", "influence", "susceptibility", "field_p_value"),
    *("baseline_skill", "positive_effect", "negative_effect"),
)
#: What to draw by default for one series, where the main variable is a difference of others.
_CURVES = {
    "skill": ["skill", "baseline_skill"],
    "asymmetry": ["positive_effect", "negative_effect", "difference"],
}
#: A variable named after one of these dimensions holds its labels.
_LABEL_NAMES = (*ADDED_DIMS, "member")
#: More numbers than this are no categories, and get a continuous scale.
_MOST_NUMBERS = 25


class Blank(IntEnum):
    """Why a cell has no colour of its own."""

    HIDDEN = 0  # by significance="mask"
    UNLABELLED = 1  # it has an estimate but no label, for nothing is significant
    NO_DATA = 2
    FAILED = 3
    UNDEFINED = 4  # at lag 0, as is the coefficient of a link that has no direction


@dataclass(frozen=True)
class PlotData:
    """The values to draw, with their mask, interval and status where the result has them."""

    name: str
    #: The values, the other variables that the figure reads, and the result's attributes.
    layers: xr.Dataset
    #: Whether the values are labels or flags rather than amounts.
    categorical: bool
    #: The legend's words for a value that is marked, and for one that is not.
    passed: str = "significant"
    failed: str = "not significant"
    #: Once computed, how to mark what is significant, as `plot` was told.
    marking: str | None = None
    #: Once computed, the words for each category. The values are then their numbers, from 0.
    categories: tuple[str, ...] = ()

    def computed(self, marking: str | None) -> "PlotData":
        """In memory, by one computation, and without what averaging has made meaningless."""
        layers = self.layers.compute()
        if _MARKED in layers and layers[_MARKED].dtype != bool:
            # where() makes 0, 1 and NaN of booleans. Their mean has no NaN.
            numbers = layers[_MARKED].values.astype(float)
            blank = np.isnan(numbers)
            if not (blank.any() and np.isin(numbers[~blank], (0, 1)).all()):
                layers = layers.drop_vars([_MARKED, _LOWER, _UPPER, *_OF_TEST], errors="ignore")
        if marking is None:
            layers = layers.drop_vars(_MARKED, errors="ignore")

        values = layers[_VALUE].values
        words = _categories(layers[_VALUE], self.name) if self.categorical else {}
        if words:
            values = pd.Index(list(words)).get_indexer(values.ravel()).reshape(values.shape)
            values = np.where(values < 0, np.nan, values)
        if self.categorical and self.name != "status":
            # A flag has no NaN, so a cell without an estimate holds a flag that means nothing.
            status: Any = replace(self, layers=layers).layer("status")
            values = np.where((status > 0) & ~has_estimate(status), np.nan, values)
        values = np.where(np.isfinite(values), values.astype(float), np.nan)
        layers[_VALUE] = layers.variables[_VALUE].copy(data=values)
        names = tuple(words.values())
        return PlotData(self.name, layers, bool(names), self.passed, self.failed, marking, names)

    def at(self, position: Mapping[Any, Any]) -> Self:
        """The part at these positions along dimensions: one panel, or one curve."""
        return replace(self, layers=self.layers.isel(position))

    def positions(self, dims: Sequence[Hashable]) -> list[dict[Hashable, int]]:
        """Every position along these dimensions, in reading order."""
        sizes = (self.array.sizes[dim] for dim in dims)
        return [dict(zip(dims, each, strict=True)) for each in np.ndindex(*sizes)]

    def ordered(self, *dims: Any) -> Self:
        """With its arrays' axes in this order."""
        return replace(self, layers=self.layers.transpose(*dims))

    def layer(self, name: Hashable) -> np.ndarray:
        """A variable or coordinate of the result, in the shape of the values, or else NaN."""
        found = self.layers.variables.get(name, xr.Variable((), np.nan))
        return found.set_dims(dict(self.array.sizes)).values

    @property
    def attrs(self) -> Mapping[Any, Any]:
        return self.layers.attrs

    @property
    def array(self) -> xr.DataArray:
        return self.layers[_VALUE]

    @property
    def values(self) -> np.ndarray:
        return self.layers.variables[_VALUE].values

    @property
    def tested(self) -> bool:
        """Whether there is a mask to mark."""
        return _MARKED in self.layers and bool(self.layers[_TESTED].any())

    @property
    def significant(self) -> np.ndarray:
        """Which values to mark; never a missing one."""
        return (self.layer(_MARKED) == 1) & np.isfinite(self.values)

    @property
    def insignificant(self) -> np.ndarray:
        """Which values were tested, and failed."""
        return ~self.significant & np.isfinite(self.values) & self.layer(_TESTED) & self.tested

    @property
    def unoriented(self) -> np.ndarray:
        """`UNDIRECTED` or `CONFLICT` where a significant link is so, and else 0."""
        link = self.layer("link")
        lacks_direction = self.significant & np.isin(link, (UNDIRECTED, CONFLICT))
        return np.where(lacks_direction, link, 0).astype(int)

    @property
    def shown(self) -> np.ndarray:
        """The values, with NaN for those that ``significance="mask"`` hides."""
        return np.where(self.insignificant & (self.marking == "mask"), np.nan, self.values)

    @property
    def blanks(self) -> np.ndarray:
        """The `Blank` of each cell that is not `shown`. NaN where the result gives no reason."""
        status = self.layer("status")
        at_once = self.layer("lag") == 0 if "lag" in self.layers.coords else False
        reasons = {
            Blank.HIDDEN: np.isfinite(self.values),
            Blank.UNLABELLED: (status == Status.OK) & self.categorical,
            Blank.NO_DATA: status == Status.NO_DATA,
            Blank.FAILED: status > Status.NO_DATA,
            Blank.UNDEFINED: (status == Status.OK) & at_once,
        }
        found = np.select(list(reasons.values()), list(reasons), np.nan)
        return np.where(np.isnan(self.shown), found, np.nan)

    @property
    def interval(self) -> np.ndarray | None:
        """The lower and upper bounds, stacked."""
        bounded = {_LOWER, _UPPER} <= set(self.layers)
        return np.stack([self.layer(_LOWER), self.layer(_UPPER)]) if bounded else None

    @property
    def self_links(self) -> xr.Variable:
        """Where a node's link is to its own past."""
        return self_links(self.layers.coords.variables, self.attrs)


def select(result: Any, variable: str | Sequence[str], mask: Any, percent: bool) -> PlotData:
    """Pick out of a result what a figure needs, computing nothing."""
    if isinstance(result, xr.DataArray):
        return _one_variable(xr.Dataset(), result, mask, percent)
    if not isinstance(result, xr.Dataset):
        raise ValueError(f"plot takes a Dataset or a DataArray, not a {type(result).__name__}.")
    names = [variable] if isinstance(variable, str) else list(dict.fromkeys(variable))
    if names == ["flow"] and "flow" not in result:
        recorded, analysis = result.attrs.get("main_variable"), str(result.attrs.get("analysis"))
        names = [str(recorded) if recorded in result else main_variable(result)]
        if analysis == "precursors" and "frequency" in result:
            names = ["frequency"]
        curves = _CURVES.get(analysis, names)
        if set(result[names[0]].squeeze().dims) <= {"lag"} and set(curves) <= set(result):
            names = curves
    for name in names or [""]:
        if name not in result.coords or name in result.dims:
            check_choice("variable", name, result.data_vars)
    parts = [_one_variable(result, result[name], mask, percent) for name in names]
    if len(parts) == 1:
        return parts[0]

    # Several variables lie along a new dimension, each with its own marks.
    is_p_value = {name.endswith("p_value") for name in names}
    kinds = {(each.array.attrs.get("units"), *each.array.dims) for each in parts}
    if len(kinds) > 1 or len(is_p_value) > 1 or any(each.categorical for each in parts):
        raise ValueError(
            f"{names} cannot share a scale, for they are not all amounts with the same units and "
            "dimensions. Draw each by itself, on axes of your own with ax=."
        )
    layers = parts[0].layers.copy()
    lacking = {_VALUE: np.nan, _MARKED: False, _TESTED: False, _LOWER: np.nan, _UPPER: np.nan}
    for key, filler in lacking.items():
        if present := [each.layers[key].variable for each in parts if key in each.layers]:
            blank = xr.full_like(present[0], filler)
            own = [each.layers.variables.get(key, blank) for each in parts]
            layers[key] = xr.Variable.concat(own, "variable")
    # "total effect (K per K)" and "direct effect (K per K)" share the label "effect (K per K)".
    plain = [name.replace("_", " ") for name in names]
    long_names = [str(result[n].attrs.get("long_name", n.replace("_", " "))) for n in names]
    words = [re.findall(r"\(.*\)|\S+", each) for each in long_names]
    shared = " ".join(word for word in words[0] if all(word in each for each in words))
    layers[_VALUE].attrs = parts[0].array.attrs | {"long_name": shared}
    labels = [each.partition(" (")[0] for each in long_names]
    if len(set(labels)) < len(labels) or max(map(len, labels)) > 40:
        labels = plain
    tested = next((each for each in parts if _MARKED in each.layers), parts[0])
    name = "p_value" if True in is_p_value else ""
    return replace(tested, name=name, layers=layers.assign_coords(variable=labels))


def _one_variable(result: xr.Dataset, value: xr.DataArray, mask: Any, percent: bool) -> PlotData:
    name = "" if value.name is None else str(value.name)
    if value.dtype.kind in "cV":
        raise ValueError(f"Only real numbers and labels can be drawn, and these are {value.dtype}.")
    if empty := [dim for dim, size in value.sizes.items() if size == 0]:
        raise ValueError(
            f"There is nothing to draw: {empty[0]!r} is empty. "
            "A slice must run in the same order as its coordinate."
        )
    if name in _LABEL_NAMES and name not in value.attrs.get("long_name", ""):
        # idxmax keeps the attributes of the variable that it ranked.
        names = {key: each for key, each in value.attrs.items() if key.endswith("_name")}
        value = value.drop_attrs(deep=False).assign_attrs(names, long_name=name)
    if value.dtype.kind == "m":
        numbers = _in_time_units(value.variable)
        value = value.copy(data=numbers).assign_attrs(numbers.attrs, long_name=name or "duration")
    flags = "flag_meanings" in value.attrs and {"flag_values", "flag_masks"} & set(value.attrs)
    categorical = bool(value.dtype.kind not in "iuf" or flags or name in _LABEL_NAMES + REGIONS)
    is_amount = value.dtype.kind == "f" and not categorical  # nor is a count tested

    found = {key: result.get(key) for key in _CONTEXT if key not in value.coords}
    if result.attrs.get("analysis") == "precursors" and name in ("frequency", "region"):
        found["status"] = None  # it is the forecast's, and says nothing of a cell
    if mask is None:
        marked, passed, failed = _significance(result, value)
        found[_MARKED] = marked if is_amount else None
    else:
        found[_MARKED], passed, failed = _fit_mask(mask, value), PlotData.passed, PlotData.failed
    lower, upper = result.get(f"{name}_lower"), result.get(f"{name}_upper")
    amounts = {_VALUE: value, _LOWER: lower, _UPPER: upper}
    if percent:
        words, units = str(value.attrs.get("long_name", "")), value.attrs.get("units", "1")
        has_units = units not in ("1", "") or re.search(r"nats|units per", words)
        if has_units or not is_amount or name.endswith("p_value"):
            raise ValueError(
                f"percent=True is for a fraction, which {words or name!r} is not. Draw one, as "
                "in plot('normalized_flow', percent=True), or leave out percent."
            )
        for key, each in amounts.items():
            if each is not None:
                amounts[key] = (100 * each).assign_attrs(each.attrs, units="%")

    layers = xr.Dataset(coords=value.coords, attrs=result.attrs)
    for key, each in (amounts | found).items():
        if each is not None and set(each.dims) <= set(value.dims):
            layers[key] = each.variable
    layers[_TESTED] = _MARKED in layers
    for label, coordinate in value.coords.variables.items():
        if coordinate.dtype.kind == "m":
            layers.coords[label] = _in_time_units(coordinate)
    return PlotData(name, layers.squeeze(), categorical, passed, failed)


def _significance(result: xr.Dataset, value: xr.DataArray) -> tuple[Any, str, str]:
    """Which values the result's own test marks, or None, and the words for marked and unmarked."""
    name, passed, failed = str(value.name), PlotData.passed, PlotData.failed
    if name == "frequency" and "region" in result:
        return result["region"] > 0, "chosen from all the years", "not chosen"
    if "alpha" in result.attrs:
        correction, alpha = result.attrs.get("correction", "none"), float(result.attrs["alpha"])
        if name == "change_p_value" and correction != "none":
            correction = "fdr"  # the others are for the link, and need its surrogates
            adjust = partial(adjust_for_fdr, axes=value.ndim)
            value = value.chunk(-1) if value.chunks else value
            value = xr.apply_ufunc(adjust, value, False, dask="parallelized")
        adjusted = {"fdr": "FDR-adjusted p", "max": "max-adjusted p", "cluster": "cluster p"}
        p = ("gain: " if name == "skill" else "") + adjusted.get(correction, "p")
        passed, failed = f"{p} ≤ {alpha:g}", f"{p} > {alpha:g}"
        if name == "change_p_value":  # the result holds no mask for it
            return value <= alpha, passed, failed
        if correction == "area":
            passed, failed = f"p and field p ≤ {alpha:g}", f"p or field p > {alpha:g}"
        elif "link" in result:  # a reversed link has a small p-value too
            failed = "no link this way"

    marked = result.get(mask_name(name))
    if marked is None or name in _UNTESTED or set(marked.dims) != set(value.dims):
        return None, passed, failed
    if "coefficient_agreement" not in result:
        return marked, passed, failed
    # By a product, so that a mask that was averaged still shows that it was.
    agreed = marked * (result["coefficient_agreement"] >= LEAST_AGREEMENT - 1e-9)
    sign = "the total effect's sign" if name.startswith(tuple(PARTS)) else "sign"
    agree = f"{LEAST_AGREEMENT:.0%} of members agree in {sign}"
    return agreed, f"{passed} and at least {agree}", f"{failed} or under {agree}"


def _fit_mask(mask: Any, value: xr.DataArray) -> xr.DataArray:
    """The user's mask on the variable's cells: by label if it has labels, else by shape."""
    if not isinstance(mask, xr.DataArray):
        mask = np.ma.filled(mask, False)
        if mask.shape != value.shape:
            raise ValueError(
                f"mask has shape {mask.shape} and the values have {value.shape}. "
                "Give the same shape, or a DataArray."
            )
        mask = xr.DataArray(mask, dims=value.dims)
    if mask.dtype != bool:
        raise ValueError(f"mask must hold booleans, such as p_value < 0.01, not {mask.dtype}.")
    if extra := [dim for dim in mask.dims if dim not in value.dims]:
        raise ValueError(f"mask has dimensions {extra} that the values lack. Select them first.")
    for dim in mask.dims:
        ours, theirs = value.indexes.get(dim), mask.indexes.get(dim)
        if ours is None or theirs is None:
            fits = mask.sizes[dim] == value.sizes[dim]
        elif not (fits := ours.equals(theirs)) and (fits := ours.isin(theirs).all()):
            mask = mask.sel({dim: ours.values})
        if not fits:
            raise ValueError(f"mask does not cover the values along {dim!r}. Use the same grid.")
    return mask


def _in_time_units(durations: xr.Variable) -> xr.Variable:
    """Timedeltas as numbers of days, or of hours or minutes if they are that fine and short."""
    for units in ("days", "hours", "minutes"):
        numbers = durations.values / pd.Timedelta(1, units).to_timedelta64()
        whole = bool((numbers % 1 == 0).all())
        if whole or (np.abs(numbers) > 10).any() or np.isnan(numbers).any():
            break
    attrs = durations.attrs | {"units": units}
    return xr.Variable(durations.dims, numbers.astype(int) if whole else numbers, attrs)


def _categories(array: xr.DataArray, name: str) -> dict[object, str]:
    """The words for each category, by its value. Empty for numbers such as averaged flags."""
    attrs, numeric, values = array.attrs, array.dtype.kind in "iuf", array.values.ravel()
    found = pd.unique(values[pd.notna(values)])
    words = [word.replace("_", " ") for word in attrs.get("flag_meanings", "").split()]
    if array.dtype == bool:
        return {False: "no", True: "yes"}
    if numeric and (words or name in REGIONS) and (found % 1).any():
        return {}
    if numeric and words and "flag_masks" in attrs:
        bits = dict(zip(np.atleast_1d(attrs["flag_masks"]), words, strict=False))
        return {
            value: " + ".join(word for bit, word in bits.items() if int(value) & int(bit)) or "none"
            for value in np.union1d([0], found)
        }
    if numeric and words:
        return dict(sorted(zip(np.atleast_1d(attrs["flag_values"]), words, strict=False)))
    if name in REGIONS and numeric:
        found = found[found != 0]
    elif numeric and found.size > _MOST_NUMBERS:
        return {}
    # With all the labels that there could be, each keeps its colour from one figure to the next.
    labels = json.loads(attrs.get("categories", "[]"))
    if not set(found) <= {*labels, ""}:
        labels = sorted(each for each in found if numeric or str(each))
    if not labels:
        return {"none": "none"}
    return dict(zip(labels, spelling.labels(np.array(labels)), strict=True))
