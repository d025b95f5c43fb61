"""Whether a link differs between two results: two periods, seasons, records or ensembles."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import special

from xcausal.errors import check_choice
from xcausal.inputs.grid import Grid, common_grid
from xcausal.kernels.moments import Array
from xcausal.methods.jackknife import N_SEGMENTS, interval_outputs
from xcausal.methods.outputs import CAUTION, P_VALUE, SIGNIFICANT, STATUS, Output, Status
from xcausal.pipeline.aligned import renamed
from xcausal.preprocessing.chosen_years import PERIODS_USED
from xcausal.results.layout import (
    ADDED_DIMS,
    TIMES_USED,
    WINDOW_ENDS,
    WINDOW_PERIOD,
    apply_along,
    caution_bits,
    file_attrs,
    output_attrs,
)
from xcausal.results.masks import check_level, testable, with_masks
from xcausal.results.recipe import Recipe, plain_units
from xcausal.timeaxis.months import months_of

#: Settings of a method that may differ without changing what one entry of its result means.
_FREE = {"lags", "interval", "stepwise", "min_samples", "frequencies", "via", "nodes", "links"}
#: Labels that tell entries of one record apart. Any other, such as a member's, tells records apart.
_WITHIN_A_RECORD = {*ADDED_DIMS, WINDOW_PERIOD, "source_name", "target_name", "lead"}


def compare(
    first: xr.Dataset,
    second: xr.Dataset,
    variable: str | None = None,
    *,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
    independent: bool = False,
) -> xr.Dataset:
    r"""The difference between two independent results, with its interval and its test.

    "Significant in one and not in the other" is no evidence of a difference. This tests it: with
    the two values :math:`T` and their jackknife errors :math:`e`,

    .. math:: t = (T_1 - T_2) \, / \, \sqrt{e_1^2 + e_2^2},

    on Welch's degrees of freedom. Results that share time steps of one series are refused.

    Parameters
    ----------
    first, second : Dataset
        Results with intervals, of one method, in the same units and on one grid. Each may be a
        slice, such as one season or window, or come from `combine`. A dimension that only one
        has, such as ``member``, is kept.
    variable : str, optional
        What to compare: by default ``effect``, else ``coefficient``, else ``flow``.
    alpha : float
        The level of the mask ``significant``.
    correction : {"fdr", None}
        Whether to control the false discovery rate over all cells and lags.
    independent : bool
        State that the two share no data although their names and times are alike, as for a model
        and observations that are both called "sst".

    Returns
    -------
    Dataset
        ``difference`` (first − second), ``difference_lower`` and ``difference_upper`` at the
        results' own level, ``difference_error``, ``p_value``, ``significant``, ``status``, and
        the ``caution`` of either. It is lazy if a result is.

    References
    ----------
    Welch (1947), Biometrika 34, 28–35.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> nino = sst.causal.index("nino34")
    >>> early = sst.sel(time=slice(None, "1983")).causal.effect_of(nino, lags=3)
    >>> late = sst.sel(time=slice("1984", None)).causal.effect_of(nino, lags=3)
    >>> xcausal.compare(late, early).difference.dims
    ('lat', 'lon')
    """
    first, second = (testable(each, "p_value", "compare") for each in (first, second))
    check_level(alpha, correction)
    one, other = Recipe.of(first), Recipe.of(second)
    ours, theirs = ([str(n) for n in each if f"{n}_error" in each] for each in (first, second))
    for side, result, names in ("first", first, ours), ("second", second, theirs):
        if not names or not {N_SEGMENTS.name, STATUS.name} <= set(result.data_vars):
            raise ValueError(
                f"compare() needs results with intervals, whole, and the {side} has none. Run it "
                "again with interval=0.95, which every linear method takes."
            )
    usual = [name for name in ("effect", "coefficient", "flow", "difference") if name in ours]
    variable = variable or [*usual, *ours][0]
    others = _traits(second, other, variable)
    for what, (own, fix) in _traits(first, one, variable).items():
        its = others.get(what, [None])[0]
        if own is not None and its is not None and own != its:
            raise ValueError(f"The results have different {what}: {own!r} and {its!r}. {fix}")
    shared = [name for name in ours if name in theirs]
    check_choice("variable (of those with an interval in both results)", variable, shared)
    directions = {each.selected.get("direction") for each in (one, other)}
    if variable == "normalized_flow" and directions == {"from", "to"}:
        raise ValueError(
            "The normalized flows of the two directions have different denominators, so their "
            "difference means nothing. Compare variable='flow'."
        )

    # The dimensions of both, and the coordinates that do not tell the two apart.
    a, b = first[variable], second[variable]
    grid = common_grid([a, b])
    coords = dict(grid.coords)
    for name in (set(coords) & set(a.coords) & set(b.coords)) - set(grid.sizes):
        is_label = coords[name].ndim == 0 or coords[name].dtype == object
        if is_label and not a[name].variable.equals(b[name].variable):
            del coords[name]
    grid = Grid(grid.sizes, coords).with_corners([first, second])
    unshared_dims = set(a.dims) ^ set(b.dims)
    if not independent and unshared_dims <= _WITHIN_A_RECORD and _share_data(first, second):
        raise ValueError(
            f"Both results seem to use {one.name('target')!r} at some of the same times, and the "
            "test of their difference needs independent samples. Use periods, seasons or masks "
            "that do not overlap. If they share no data, as a model and observations do not, or "
            "two masks that are opposite in every cell, pass independent=True."
        )

    level = float(one.settings.get("interval") or 0.95)
    words = f"difference in {a.attrs.get('long_name', variable)}"
    difference = Output("difference", words, a.attrs.get("units"), strength=True)
    outputs = [difference, *interval_outputs(difference, level), P_VALUE, N_SEGMENTS]
    both = first.variables, second.variables
    needed = variable, f"{variable}_error", N_SEGMENTS.name
    inputs = [(each[name], ()) for each in both for name in needed]
    arrays = apply_along(partial(_welch, level), inputs, [((), each.dtype) for each in outputs])
    found = dict(zip(outputs, arrays, strict=True))
    # The lowest status that is not OK wins. After a where(), integers hold NaN.
    x, y = (each["status"].fillna(Status.NO_DATA).astype(np.int8) for each in both)
    found[STATUS] = x.where((y == Status.OK) | ((x != Status.OK) & (x < y)), y)
    bits = [caution_bits(each.get("caution", 0 * x)) for each in both]
    found[CAUTION] = bits[0] | bits[1]

    free = renamed(grid, [output.name for output in (*found, SIGNIFICANT)])
    dims = dict(zip(grid.sizes, free.sizes, strict=True))
    labels = _inherited(a.attrs, b.attrs) | free.attrs
    variables = {}
    for output, values in found.items():
        order = [dim for dim in dims if dim in values.dims]
        data = values.transpose(*order).data
        named = [dims[dim] for dim in order]
        variables[output.name] = xr.Variable(named, data, output_attrs(output) | labels)

    analysis = one.settings.get("compared_analysis", one.analysis)
    attrs = {
        "compared": variable,
        "test": "welch",
        "settings": json.dumps({"interval": level, "compared_analysis": analysis}),
        PERIODS_USED: ", ".join(dict.fromkeys(filter(None, (one.periods, other.periods)))),
        **_inherited(one.attrs, other.attrs),
        **file_attrs("compare", "difference"),
    }
    for side, recipe in (("first", one), ("second", other)):
        kept = {k: np.asarray(v).tolist() for k, v in recipe.attrs.items() if k != TIMES_USED}
        attrs[side] = json.dumps({"attrs": kept, "selected": recipe.selected}, default=str)
    return with_masks(variables, free.coords, attrs, alpha, correction)


def _inherited(ours: Mapping[Any, Any], theirs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that hold for a comparison too, since both results have the same."""
    keys = ("method", "source_name", "target_name", "given_name", "via_name", "time_step")
    return {key: ours[key] for key in keys if key in ours and ours[key] == theirs.get(key)}


def _traits(result: xr.Dataset, recipe: Recipe, variable: str) -> dict[str, tuple[Any, str]]:
    """What the results must share: this one's value (None if unknown), and how to mend it."""
    units = getattr(result.get(variable), "attrs", {}).get("units", "")
    traits: dict[str, tuple[Any, str]] = {
        "methods": (recipe.method["name"], "Run both with the same method."),
        "intervals": (recipe.settings.get("interval"), "Run both with the same interval=."),
        "time steps": (recipe.attrs.get("time_step"), "Resample the inputs to one time step."),
        f"units of {variable}": (
            plain_units(units) or None,
            "Convert one's inputs and run it again. If only the spelling differs, set "
            f"second[{variable!r}].attrs['units'] to the first's.",
        ),
    }
    for role in ("source", "target") if variable == "coefficient" else ():
        traits[f"units of the {role}"] = (
            ", ".join(recipe.units(role)).strip(", ") or None,
            "Convert one's input, give it the other's attrs['units'], and run it again. Or compare "
            "variable='flow', which does not depend on units.",
        )
    fix = "A difference could come from that alone. Run both alike."
    traits |= {f"settings of {k}": (v, fix) for k, v in recipe.method.items() if k not in _FREE}
    # Two records often name the same condition differently.
    count = sum(each["role"] == "given" for each in recipe.inputs)
    return traits | {"numbers of given series": (count, fix)}


def _share_data(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether two results seem to use some of the same values of one series."""
    links, targets, records, months, runs = [], [], [], [], []
    for result in (first, second):
        recipe = Recipe.of(result)
        links.append((recipe.name("source"), recipe.name("target")))
        name, settings = recipe.name("target"), recipe.settings
        targets.append([name, *(x.get("long_name") for x in recipe.inputs if x["name"] == name)])
        member = recipe.member(_WITHIN_A_RECORD)
        records.append([settings.get("members"), settings.get("pool"), member])

        means = [each.get("season") for each in recipe.inputs if each["role"] in ("target", "node")]
        seasons = recipe.seasons or (means if all(means) else [])
        parts = [part for season in seasons for part in str(season).split("+")]
        months.append(set(months_of(parts) if parts else range(1, 13)))

        # The first and last time of each run of steps, within the windows. Unknown is all time.
        times = np.sort(np.reshape(result.attrs.get(TIMES_USED, (-np.inf, np.inf)), (-1, 2)))
        ends = np.array([result[name] for name in WINDOW_ENDS if name in result.coords] or times)
        inside = (times[:, 1] >= ends.min()) & (times[:, 0] <= ends.max())
        runs.append(np.clip(times[inside], ends.min(), ends.max()))

    is_reverse = links[0] == links[1][::-1] and links[0] != links[1]
    overlap = (runs[0][:, :1] <= runs[1][:, 1]) & (runs[1][:, 0] <= runs[0][:, 1:])
    same_record = (targets[0] == targets[1] or is_reverse) and records[0] == records[1]
    return bool(same_record and months[0] & months[1] and overlap.any())


def _welch(level: float, *arrays: Array) -> tuple[Array, ...]:
    """The difference, its bounds, error, p-value and segments, from each side's three arrays."""
    one, one_error, one_segments, other, other_error, other_segments = np.broadcast_arrays(*arrays)
    difference, error = one - other, np.hypot(one_error, other_error)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (one_error / error) ** 4, (other_error / error) ** 4
        # One over the degrees of freedom. It is NaN where both values are fixed, as at lag 0.
        inverse = shares[0] / (one_segments - 1.0) + shares[1] / (other_segments - 1.0)
        p_value = 2 * special.stdtr(1 / inverse, -abs(difference / error))
        segments = np.nan_to_num(1 + 1 / inverse).round().clip(0, 127).astype(np.int8)
    # The t quantile is slow to compute, and smooth in this inverse.
    table = np.linspace(1e-9, 1 / 3, 2049)
    half = error * np.interp(inverse, table, special.stdtrit(1 / table, (1 + level) / 2))
    half = np.where(error == 0, 0, half)
    return difference, difference - half, difference + half, error, p_value, segments
