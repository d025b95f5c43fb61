"""The regions of a field that forecast an index, chosen anew for every span that is forecast."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcausal.analysis.effect_labels import leads, paired
from xcausal.analysis.forecasts import aligned_for, seasonal_lag
from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data, analyse
from xcausal.inputs.grid import Grid, UnknownAreas
from xcausal.inputs.series import TIME, Series
from xcausal.kernels.moments import Array
from xcausal.kernels.records import Codes, check_records
from xcausal.methods.forecasts import BASELINE_SKILL, FOLDS, GAIN, SKILL, Lead
from xcausal.methods.outputs import CAUTION, N_SAMPLES, P_VALUE, STATUS, Caution, Output
from xcausal.methods.precursors import MOST_REGIONS, ROWS_PER_REGION, lay_folds, score_forecasts
from xcausal.pipeline.settings import Season, checked_lags
from xcausal.pipeline.study import of_pair
from xcausal.preprocessing.chosen_years import PERIODS_USED
from xcausal.results.layout import apply_along, file_attrs, output_attrs, with_settings
from xcausal.results.masks import check_level, with_masks
from xcausal.results.regions import regions
from xcausal.streaming.opening import loaded_unless_lazy
from xcausal.streaming.records import Returned, map_records

REGION = Output("region", "number of the region, largest first", None, np.int32, combine=None)
FREQUENCY = Output("frequency", "share of the folds that chose the cell")

_FOLD, _REGION = "__fold", "__region"


@explains_keywords
def precursors(
    field: xr.DataArray,
    target: Data,
    *,
    lag: int | None = None,
    season: Season | None = None,
    anomalies: bool = True,
    dim: str | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
) -> xr.Dataset:
    r"""The regions of `field` that help to forecast `target`, and the skill that they add.

    Each of eight spans of time is left out in turn, as in `skill`. On the other years, every cell
    is tested as a predictor beside the target's three latest values, and the significant cells are
    joined as in `regions`. The means :math:`r_k` of the largest, four at most and one for every 15
    time steps, then forecast the span:

    .. math:: \hat y_{t+h} = c + \sum_{j=0}^{2} a_j \, y_{t-j} + \sum_k b_k \, r_{k,t}.

    A fold that finds no region forecasts by the baseline, which lacks the last sum.

    Parameters
    ----------
    field : DataArray
        On a map, a mesh or a section. Each entry of a further dimension gets its own search.
    target : DataArray or Series
        An index. Seasonal means pair as in `effect`.
    lag : int, optional
        The lead :math:`h`; 1 by default, but as in `skill` between seasonal means.
    season, anomalies, dim
        As in `skill`.
    alpha, correction
        They judge the gain. Cells are chosen at `alpha`, with no correction.

    Returns
    -------
    Dataset
        ``skill``, ``baseline_skill`` and ``gain``, with the ``p_value`` of a one-sided test of the
        held-out errors. On the map, ``region`` labels the regions that all the years choose, for
        ``index(regions=)``, and ``frequency`` is the share of the folds that chose each cell.

    References
    ----------
    Burman, Chow and Nolan (1994), Biometrika 81, 351.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> result = xcausal.precursors(sst, sst.causal.index("iob"), lag=6)
    >>> bool(result.gain > 0), int(result.region.sel(lat=0, lon=220, method="nearest"))
    (True, 1)
    """
    keywords = dict(locals())
    check_level(alpha, correction)
    study = paired(of_pair(field, target, None, dim, both_ways=False), "precursors")
    if lag is None:
        lag = 0 if seasonal_lag(study) == 0 else 1
    if study.sizes or np.ndim(lag):
        raise ValueError(
            "precursors() takes one field, one index and one lag. Select a variable of each "
            "Dataset, and call it once for each lag."
        )
    method = Lead(lags=checked_lags(lag))
    settings, inputs = aligned_for(study, method, keywords | {"correction": None})
    (values, index), grid = inputs.series, inputs.grid.with_corners([field])
    if not grid.has_patches or set(grid.dims) & set(index.values.dims):
        dims = [each.values.dims for each in study.variables]
        raise ValueError(
            "precursors() needs first a field on a map, a mesh or a section, and then an index "
            f"without those dimensions; they have {dims[0]} and {dims[1]}. For stations, or cell "
            "by cell, use skill()."
        )

    # The folds lie over the steps that have data, which only the data can tell.
    steps, [lag] = np.array(inputs.shared_span), method.lags
    others = [name for name in grid.sizes if name not in grid.dims]
    records = values.values.variable.set_dims([TIME, *others, *grid.dims])
    sizes = {name: records.sizes[name] for name in (TIME, *others)}
    any_value = {"any": Returned(sizes, bool, np.logical_or)}
    has_field = map_records(
        partial(_has_values, values.codes, len(grid.dims)), [records], grid.dims, any_value
    )["any"]
    has_field = _on_steps(
        has_field.squeeze([d for d in others if d not in field.dims]), values, steps, False
    )
    goal = index.values.variable.transpose(TIME, ...)
    present = {"values": Returned(goal.sizes, float)}
    goal = map_records(partial(_without_codes, index.codes), [goal], [], present)["values"]
    goal = _on_steps(goal, index, steps, np.nan)
    in_season = xr.Variable(TIME, np.ones(len(steps), bool))
    for mask in inputs.masks:
        in_season = _on_steps(mask.values.variable, mask, steps, False)
    fold, training = apply_along(
        partial(lay_folds, lag=lag),
        [(each, [TIME]) for each in (goal, has_field, in_season)],
        [([TIME], np.int8), ([_FOLD, TIME], bool)],
        dask_gufunc_kwargs={"output_sizes": {_FOLD: FOLDS + 1}},
        vectorize=True,
    )

    # One map for each fold, and last the one from all the years. They only propose regions, so
    # they are not corrected, which on 40 annual values would hide even a strong precursor.
    masks = [*inputs.masks, Series("where", xr.DataArray(training), steps)]
    by_fold = Grid({_FOLD: FOLDS + 1, **inputs.grid.sizes}, inputs.grid.coords)
    maps = analyse(study, settings, [field, target], replace(inputs, masks=masks, grid=by_fold))
    maps = maps.isel(lag=0)
    maps.attrs.pop(PERIODS_USED, None)  # the folds use all the years between them
    chosen, rows = regions(maps), (fold >= 0).sum(TIME)
    most = (rows // ROWS_PER_REGION).clip(1, MOST_REGIONS)
    labels = chosen.variable.where(chosen.variable <= most, 0)
    of_folds = labels.isel({_FOLD: slice(FOLDS)}).transpose(_FOLD, *others, *grid.dims)

    try:
        areas = grid.areas
    except UnknownAreas:  # a predictor need not be the true mean
        areas = xr.Variable((), 1.0)
    sizes = {"__sum": 2, _FOLD: FOLDS, _REGION: MOST_REGIONS, TIME: sizes[TIME]}
    sums = map_records(
        partial(_region_sums, values.codes),
        [records, of_folds, areas.set_dims({name: grid.sizes[name] for name in grid.dims})],
        grid.dims,
        {"sums": Returned(sizes | {name: grid.sizes[name] for name in others}, float, np.add)},
    )["sums"]
    means = _on_steps(sums[0] / sums[1].where(sums[1] > 0), values, steps, np.nan)
    outputs = SKILL, BASELINE_SKILL, P_VALUE, STATUS
    clock = inputs.timeline.clock(steps) if anomalies else None
    scores = apply_along(
        partial(score_forecasts, lag=lag, clock=clock),
        [
            (goal, [TIME]),
            (has_field, [TIME]),
            (means, [_FOLD, _REGION, TIME]),
            (fold, [TIME]),
            (training.isel({_FOLD: slice(FOLDS)}), [_FOLD, TIME]),
        ],
        [([], output.dtype) for output in outputs],
        vectorize=True,
    )

    whole = maps.isel({_FOLD: FOLDS})
    found = {GAIN: scores[0] - scores[1], **dict(zip(outputs, scores, strict=True))}
    found[N_SAMPLES] = rows.astype(np.int32).set_dims(scores[0].sizes)
    found[CAUTION] = whole.variables[CAUTION.name] & ~CAUTION.dtype(Caution.SAME_SERIES)
    found[REGION] = labels.isel({_FOLD: FOLDS})
    found[FREQUENCY] = (of_folds > 0).mean(_FOLD).where(whole.variables[P_VALUE.name].notnull())
    variables = {k.name: xr.Variable(x.dims, x.data, output_attrs(k)) for k, x in found.items()}
    for output in (CAUTION, REGION, FREQUENCY):
        variables[output.name].attrs |= grid.attrs
    lead = leads(study.variables[:1], study.variables[1:], [lag], whole)
    coords = {**whole.coords, **chosen.coords} | {name: x.isel(lag=0) for name, x in lead.items()}
    names = {"method": "precursors", "test": "held_out"}
    recorded = {"name": "precursors", "lags": [lag], "regions": MOST_REGIONS}
    attrs = with_settings(maps.attrs, method=recorded, test=names["test"]) | names
    attrs |= file_attrs("precursors", GAIN.name)
    result = with_masks(variables, coords, attrs, alpha, correction)
    return loaded_unless_lazy(result, [field, target])


def _on_steps(values: xr.Variable, series: Series, steps: Array, blank: Any) -> xr.Variable:
    """Values along a series' own time, on these steps instead."""
    own = np.asarray(series.steps)
    at = np.searchsorted(own, steps).clip(max=len(own) - 1)
    return values.isel({TIME: at}).where(xr.Variable(TIME, own[at] == steps), blank)


def _without_codes(codes: Codes, block: Array) -> dict[str, Array]:
    records = check_records(block.reshape(1, len(block), -1), codes).values
    return {"values": records.reshape(block.shape)}


def _has_values(codes: Codes, map_axes: int, block: Array) -> dict[str, Array]:
    absent = np.isnan(_without_codes(codes, block)["values"])
    return {"any": np.asarray(~absent.all(axis=tuple(range(-map_axes, 0)), keepdims=True))}


def _region_sums(codes: Codes, block: Array, labels: Array, areas: Array) -> dict[str, Array]:
    """Σ area · (x − the cell's mean) and Σ area, over each region's cells that have a value."""
    others = labels.shape[1 : labels.ndim - areas.ndim]
    block = np.broadcast_to(_without_codes(codes, block)["values"], (len(block), *labels.shape[1:]))
    sums = np.empty((2, FOLDS, MOST_REGIONS, len(block), *others))
    for at in np.ndindex(others):
        used = labels[:, *at].any(axis=0)
        values = block[:, *at][:, used].astype(float)
        inside = labels[:, *at][:, None, used] == 1 + np.arange(MOST_REGIONS)[:, None]
        terms = np.nan_to_num(values - np.nanmean(values, axis=0)), np.isfinite(values)
        sums[..., *at] = [(inside * areas[used]) @ each.T for each in terms]
    return {"sums": sums.reshape(*sums.shape, *[1] * areas.ndim)}
