"""What effects and forecasts share: their keywords, and the labels of their results."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcausal.inputs.variables import Variable
from xcausal.methods.base import Method
from xcausal.pipeline.study import Study
from xcausal.preprocessing.boxes import TEMPERATURE
from xcausal.timeaxis.months import seasons_of
from xcausal.timeaxis.pairing import lead_in_words


def paired(study: Study, kind: str) -> Study:
    """The study of this analysis, in which seasonal means pair with those of the targets."""
    return replace(study, kind=kind, pair_with=tuple(links.targets[0] for links, _ in study.links))


def shared_fields(study: Study, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `LinearEffects` that follow from the keywords of any analysis."""
    cells = {dim for each in study.variables for dim in each.values.dims if dim != each.dim}
    where = keywords["where"]
    selects_steps = where is not None and not set(getattr(where, "dims", [None])) <= cells
    return {
        "interval": keywords["interval"],
        "stepwise": selects_steps or keywords["season"] is not None,
        "min_samples": keywords["min_samples"],
    }


def labelled(
    result: xr.Dataset,
    method: Method,
    sources: Sequence[Variable],
    targets: Sequence[Variable],
    lags: Any,
) -> xr.Dataset:
    """The result with the units of its effects, and without ``lag`` if `lags` was one number."""
    stated = [
        {str(each.values.attrs.get("units") or "").strip() for each in side}
        for side in (targets, sources)
    ]
    if all(len(side) == 1 and "" not in side for side in stated):
        above, below = (x if re.fullmatch(r"[\w°%]+", x) else f"({x})" for [x] in stated)
        units = above if below == "1" else f"{above}/{below}"  # as UDUNITS reads it
        attrs = {"units": units}
        # Or a program that converts units would make 0.1 °C of effect 273.25 K.
        if any(map(TEMPERATURE.fullmatch, re.findall(r"[^\s/().*]+", units))):
            attrs["units_metadata"] = "temperature: difference"
        for output in method.outputs:
            if output.units is None and output.dtype is np.float64:
                result.variables[output.name].attrs |= attrs
    return result if result.sizes["lag"] > 1 or np.ndim(lags) else result.isel(lag=0)


def leads(
    sources: Sequence[Variable],
    targets: Sequence[Variable],
    lags: Sequence[int],
    result: xr.Dataset,
) -> Mapping[str, xr.Variable]:
    """The coordinate ``lead``, if all the sources and targets are seasonal means."""
    pushed, reached = ([seasons_of(each) for each in side] for side in (sources, targets))
    if "lead" in result.variables or any(len(seasons) != 1 for seasons in pushed + reached):
        return {}
    words = [[[lead_in_words(a, b, lag) for lag in lags] for [b] in reached] for [a] in pushed]
    attrs = {"long_name": "from the source's season to the target's"}
    lead = xr.Variable(("source", "target", "lag"), np.array(words, object), attrs)
    alike = [dim for dim in ("source", "target") if (lead == lead.isel({dim: 0})).all()]
    return {"lead": lead.isel(dict.fromkeys(alike, 0))}
