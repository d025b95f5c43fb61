"""In each cell, the significant entry of greatest size: the dominant driver, or the peak lag."""

import json

import numpy as np
import xarray as xr

from xcausal.errors import check_choice
from xcausal.kernels.moments import Array
from xcausal.methods.outputs import CAUTION, Caution, Output
from xcausal.results.ensemble import any_bits
from xcausal.results.layout import (
    LAG_DIMS,
    apply_along,
    caution_bits,
    finished,
    labelled,
    main_variable,
    require,
    self_links,
    settings_of,
    with_settings,
)
from xcausal.results.masks import significant_links
from xcausal.results.recipe import Recipe
from xcausal.results.wording import step_name


def strongest(result: xr.Dataset, dim: str, variable: str | None = None) -> xr.Dataset:
    """In each cell, the significant entry of greatest absolute size along a dimension.

    The winner is not tested against the others, so a close second is no weaker. In a graph, a
    node's link to itself does not compete. No source wins where a greater one was set aside as a
    possible echo, since that may be a true link too.

    Parameters
    ----------
    result : Dataset
        A result of any analysis.
    dim : str
        Such as ``"source"`` for the dominant driver, or ``"lag"`` for the peak of an effect.
    variable : str, optional
        What to rank: by default ``flow``, ``effect`` or ``difference``. Series that are not known
        to share their units are ranked by ``standardized_effect``.

    Returns
    -------
    Dataset
        The winner's variables, and its label in a variable named `dim`. Where nothing is
        significant the values are NaN, and the label is ``""`` or NaN. ``caution`` holds that of
        every entry. It is lazy if the result is.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> effect = sst.causal.effect_of(sst.causal.index("nino34"))
    >>> peak = effect.causal.strongest("lag")
    >>> bool(peak.lag.sel(lat=0, lon=70, method="nearest") >= 3)
    True
    """
    result = require(result, ["significant"], "strongest")
    variable = _ranked_variable(result, dim, variable)
    values = result.variables[variable]
    competes = significant_links(result, variable) & values.notnull()
    if dim in ("source", "target"):
        competes = competes & ~self_links(result.variables, result.attrs)
    if dim == "source" and CAUTION.name in result:
        in_doubt = (caution_bits(result.variables[CAUTION.name]) & Caution.ECHO.value) > 0
        competes = competes & (abs(values) >= abs(values).where(in_doubt, 0).max(dim))
    # Without a winner, an entry that has an estimate gives the status.
    score = abs(values).where(competes, -1.0 - values.isnull())
    best, found = score.argmax(dim, skipna=False), competes.any(dim)

    def pick(each: xr.Variable, blanked: bool = True) -> xr.Variable:
        winner = apply_along(_take, [(best, ()), (each, [dim])], [((), each.dtype)])
        if not blanked:
            return winner
        if each.dtype.kind in "fmM":
            return winner.where(found)
        return winner.where(found, np.array("" if each.dtype == object else 0, each.dtype))

    picked = {}
    for name, each in result.items():
        if dim in each.dims and set(each.dims) >= set(score.dims):
            if name == CAUTION.name:  # an entry may have lost for the very reason of its caution
                winner = any_bits(each.variable, dim)
            else:
                winner = pick(each.variable, blanked=name not in ("status", "n_samples"))
            picked[name] = (winner.dims, winner.data, each.attrs)

    # The labels need a type that can be blank: floats, NumPy's times, or else text.
    labels, words = result[dim].values, f"{dim} of the strongest {variable.replace('_', ' ')}"
    units, attrs = None, {}
    if labels.dtype.kind in "iuf":
        labels, units = labels.astype(float), result[dim].attrs.get("units", "1")
    elif labels.dtype.kind not in "mM":
        labels = np.array([str(label) for label in labels], object)
        attrs["categories"] = json.dumps(labels.tolist())
    if dim in LAG_DIMS:
        words += f" ({step_name(Recipe(result.attrs))})"
    output = Output(dim, words, units, combine=None)
    label = labelled(pick(xr.Variable(dim, labels)), output, values)
    picked[dim] = (label.dims, label.data, label.attrs | attrs)
    picks = settings_of(result.attrs).get("strongest", [])
    picks.append({"dim": dim, "variable": variable, "size": result.sizes[dim]})
    attrs = with_settings(result.attrs, strongest=picks)
    return finished(result.drop_dims(dim).assign(picked).assign_attrs(attrs))


def _ranked_variable(result: xr.Dataset, dim: str, asked: str | None) -> str:
    """The variable to rank, whose sizes can be compared along `dim`."""
    dims, variable = result["significant"].dims, asked or main_variable(result)
    check_choice("dimension", dim, dims)
    floats = [name for name, v in result.items() if v.dtype.kind == "f" and {*v.dims} == {*dims}]
    check_choice("variable", variable, floats)
    if variable.endswith("p_value"):
        raise ValueError("strongest() ranks by size, and the largest p-value is the weakest link.")
    recipe = Recipe(result.attrs)
    measure = recipe.attrs.get("compared", variable) if variable == "difference" else variable
    if dim == "direction" and measure == "normalized_flow":
        raise ValueError(
            "The normalized flows of the two directions have different denominators, so the larger "
            "need not be the larger flow. Rank variable='flow'."
        )
    roles = {"source": ["source"], "target": ["target"], "direction": ["source", "target"]}
    has_units = measure.endswith(("effect", "coefficient")) and "standardized" not in measure
    if not has_units or dim not in roles:
        return variable
    units = {each for side in recipe.calls for role in roles[dim] for each in side.units(role)}
    if len(units) == 1 and "" not in units:
        return variable
    scaled = "standardized_effect" if measure.endswith("effect") else "standardized_coefficient"
    if asked is None and f"standardized_{variable}" in floats:
        return f"standardized_{variable}"
    fix = f"Rank variable={scaled!r}" if scaled in floats else "Compare a standardized variable"
    raise ValueError(
        f"Each {variable} is in its own series' units, and along {dim!r} those are not known to "
        f"be the same, so the units would decide the winner. {fix}, or give the inputs the same "
        "attrs['units'] if they do share them."
    )


def _take(best: Array, values: Array) -> Array:
    """The entry `best` (...) of `values` (..., entries), which broadcast."""
    shape = np.broadcast_shapes(best.shape, values.shape[:-1])
    values = np.broadcast_to(values, (*shape, values.shape[-1]))
    return np.take_along_axis(values, np.broadcast_to(best, shape)[..., None], -1)[..., 0]
