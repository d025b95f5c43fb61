"""From the engine's variables to a result that records its call, its inputs and its period."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcausal.engine.plan import Plan
from xcausal.inputs.geography import horizontal_dims
from xcausal.inputs.series import NODE, TIME
from xcausal.inputs.variables import REMOVED
from xcausal.kernels.moments import Array
from xcausal.methods.outputs import Output
from xcausal.pipeline.aligned import AlignedInputs, renamed
from xcausal.pipeline.settings import Settings
from xcausal.pipeline.study import Study, has_regions
from xcausal.preprocessing.boxes import EACH_BOX, EACH_REGION, provenance
from xcausal.preprocessing.chosen_years import CHOSEN_ON, PERIODS_USED, periods_used, steps_used
from xcausal.preprocessing.named_boxes import INDICES
from xcausal.results.layout import (
    TIMES_USED,
    WINDOW_ENDS,
    WINDOW_PERIOD,
    file_attrs,
    labelled,
    output_attrs,
)
from xcausal.results.map_corrections import map_p_values
from xcausal.results.masks import PARTS, SEARCHED_LINK, with_masks
from xcausal.significance.whole_map import MAP_CORRECTIONS
from xcausal.timeaxis.months import season_label
from xcausal.timeaxis.timeline import DatedTimeline, Timeline

DIRECTIONALITY = Output("directionality", "directionality of the flow", combine=None)

#: What a result records of each input's attributes: what it is, and what this package did to it.
_HISTORY = (REMOVED, "area_mean", "area_mean_reference")
_RECORDED = ("long_name", "units", *_HISTORY)
#: An attribute must stay small, so more runs of steps than this are recorded as one.
_MOST_RUNS = 2_000


def leading_coords(
    study: Study, settings: Settings, plan: Plan, inputs: AlignedInputs
) -> dict[Hashable, xr.Variable]:
    """The coordinates that the analysis adds, its dimensions in their order."""
    coords, timeline = dict(study.coords), inputs.timeline
    if isinstance(settings.delay, tuple):
        words = "delay of the source (steps)"
        coords["delay"] = xr.Variable("delay", list(settings.delay), {"long_name": words})
    if plan.method.lags is not None:
        coords["lag"] = xr.Variable("lag", np.array(plan.method.lags), {"long_name": "lag (steps)"})
    if plan.window:
        centres = timeline.stamps(np.array(plan.window_starts) + plan.window // 2)
        coords["window"] = xr.Variable("window", centres, {"long_name": "centre of the window"})

    if clashes := [name for name in inputs.grid.sizes | inputs.grid.coords if name in coords]:
        raise ValueError(
            f"The inputs have a dimension or coordinate {clashes[0]!r}, a name that the result "
            f"needs. Rename it first: .rename({clashes[0]}='input_{clashes[0]}')."
        )
    return coords


def assemble(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[Hashable, xr.Variable],
    study: Study,
    settings: Settings,
    plan: Plan,
    inputs: AlignedInputs,
) -> xr.Dataset:
    """The result, with its mask and its attributes."""
    variables, outputs, timeline = dict(variables), dict(plan.all_outputs), inputs.timeline
    if settings.correction in MAP_CORRECTIONS:
        for output, each in map_p_values(str(settings.correction), variables, inputs.grid).items():
            outputs[output.name], variables[output.name] = output, each

    coords = dict(coords)
    if plan.window:  # a window keeps these when it is selected
        ends = np.array(plan.window_starts)[:, None] + [0, plan.window - 1]
        spans = np.array([timeline.span(each) for each in ends], object)
        coords[WINDOW_PERIOD] = xr.Variable("window", spans, {"long_name": "period of the window"})
        for name, steps in zip(WINDOW_ENDS, ends.T, strict=True):
            words = {"long_name": name.replace("_", " ")}
            coords[name] = xr.Variable("window", _times(timeline, steps), words)
    masks = [f"{part}significant" for part in ("", *PARTS) if f"{part}p_value" in outputs]
    later = [*masks, "adjusted_p_value", SEARCHED_LINK, DIRECTIONALITY.name]
    grid = renamed(inputs.grid, dict.fromkeys([*outputs, *coords, *later]))
    dims, of_grid = dict(zip(inputs.grid.sizes, grid.sizes, strict=True)), grid.attrs

    both_ways = "direction" in study.sizes
    single = [role for role in ("source", "target") if role not in study.sizes and not both_ways]
    names = {f"{role}_name": ", ".join(study.roles[role]) for role in single}
    step, rate = timeline.step_name, timeline.rate_units
    if getattr(settings.method, "dt", None) is not None:
        step, rate = "unit of dt", "1"
    described = {}
    for name, each in variables.items():
        if not name.startswith("_"):
            attrs = output_attrs(outputs[name], step, rate) | names
            attrs |= of_grid if set(dims) <= set(each.dims) else {}
            described[name] = xr.Variable([dims.get(d, d) for d in each.dims], each.data, attrs)
    main = plan.method.outputs[0].name
    if both_ways:
        described[DIRECTIONALITY.name] = directionality(described[main])
    chunks = described[main].chunksizes
    for key, each in grid.coords.items():  # the result's chunks, unlike an input's, suit Zarr
        coords[key] = each.chunk({d: chunks.get(d, -1) for d in each.dims}) if each.chunks else each
    attrs = _call_attrs(study, settings, plan, inputs) | file_attrs(study.kind, main)
    return with_masks(described, coords, attrs, settings.alpha, settings.correction)


def directionality(flow: xr.Variable) -> xr.Variable:
    """How one-sided a flow is, whose first dimension runs over "from" and "to"."""
    inward, outward = abs(flow.data[0]), abs(flow.data[1])
    total = inward + outward
    ratio = (inward - outward) / np.where(total > 0, total, np.nan)
    return labelled(xr.Variable(flow.dims[1:], ratio), DIRECTIONALITY, flow)


def _call_attrs(
    study: Study, settings: Settings, plan: Plan, inputs: AlignedInputs
) -> dict[str, Any]:
    """The attributes that record a call, but for those of its mask."""
    seed, timeline = settings.seed, inputs.timeline
    # A lag may reach beyond the end of an input.
    own = [each.steps for each in inputs.series if each.steps is not None]
    first = max(plan.span[0], *(steps[0] for steps in own))
    last = min(plan.span[-1], *(steps[-1] for steps in own))
    period = (first, last) if first <= last else (plan.span[0], plan.span[-1])
    attrs: dict[str, Any] = {
        "method": plan.method.name,
        "test": settings.test.name,
        # netCDF-3 holds neither None nor integers of more than 32 bits.
        "seed": "none" if seed is None else seed if seed < 2**31 else str(seed),
        "settings": settings.as_json(removed=plan.removed(*period)),
        **{f"{role}_name": ", ".join(each) for role, each in study.roles.items() if each},
        "inputs": json.dumps(_described(study, inputs), ensure_ascii=False),
        "time_step": timeline.step_name,
        "period": timeline.span(np.array(period)),
    }
    if (steps := steps_used(inputs.series, inputs.masks)).size:
        gaps = np.flatnonzero(np.diff(steps) > 1)
        if gaps.size or (steps[0], steps[-1]) != (first, last):
            used = periods_used(inputs.series, inputs.masks, timeline)
            if used != attrs["period"]:
                attrs[PERIODS_USED] = used
        gaps = gaps if gaps.size < _MOST_RUNS else gaps[:0]
        ends = np.sort(np.r_[0, gaps, gaps + 1, steps.size - 1])
        attrs[TIMES_USED] = _times(timeline, steps[ends])
    return attrs


def _times(timeline: Timeline, steps: Array) -> Array:
    """Steps as numbers that two results share: decimal years, or an undated axis's own values."""
    if isinstance(timeline, DatedTimeline):
        dates = timeline.dates(steps)
        return np.asarray(dates.month // 12 + dates.year_fraction)
    return timeline.stamps(steps).astype(float)


def _described(study: Study, inputs: AlignedInputs) -> list[dict[str, Any]]:
    """For each input: its name, its role, and what is known of it."""
    roles = [role for role, names in study.roles.items() for _ in names]
    if study.kind in ("graph", "path_effects"):
        roles = ["node"] * study.sizes["source"] + ["given"] * len(study.roles["given"])
    records, number = [], 0
    is_alone = sum(map(has_regions, study.variables)) == 1
    for variable, series in zip(study.variables, inputs.series, strict=True):
        attrs = variable.values.attrs
        record: dict[str, Any] = {"name": variable.name, "role": roles[number]}
        record |= {key: str(attrs[key]) for key in _RECORDED if key in attrs}
        # Joined indices keep the first one's attributes, which are untrue of the others.
        if NODE in series.values.dims and not record.get("area_mean", "").startswith("over each"):
            record = {key: each for key, each in record.items() if "area_mean" not in key}
        elif "area_mean" in record and len(horizontal_dims(variable.values)) == 2:
            # A map has these from arithmetic with an index, as when that is regressed out.
            record = {key: each for key, each in record.items() if key not in _HISTORY}
        kind, names = record.get("area_mean"), variable.name.split(", ")
        if kind == EACH_BOX and set(names) <= set(INDICES):  # each box is told apart
            boxes = [{"name": n, **provenance(str(INDICES[n]), [INDICES[n]])} for n in names]
            record |= {"indices": boxes} if boxes[1:] else boxes[0] | {"long_name": names[0]}
        elif kind == EACH_REGION and variable.values.ndim == 1:
            record["area_mean"] = "over its region"
        if "area_mean" in record and (dims := set(series.values.dims) - {TIME, NODE}):
            record["dims"] = sorted(map(str, dims))
        if is_alone and has_regions(variable):
            record["each_alone"] = True
        if series.season:
            record["season"] = season_label(series.season)
        if (chosen := variable.values.coords.get(CHOSEN_ON)) is not None and not chosen.ndim:
            record[CHOSEN_ON] = str(chosen.values)
        records.append(record)
        number += series.values.sizes.get(NODE, 1)
    return records
