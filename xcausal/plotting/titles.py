"""The words of titles and labels: which link, season and lag a figure or a panel shows."""

import re
from collections.abc import Hashable

import xarray as xr

from xcausal.plotting.data import PAIR, PlotData
from xcausal.plotting.spelling import labels, quantity, spell, units_of
from xcausal.preprocessing.chosen_years import CHOSEN_ON
from xcausal.preprocessing.region_masks import REGION
from xcausal.results.layout import ADDED_DIMS, LAG_DIMS, WINDOW_PERIOD, is_network
from xcausal.results.recipe import Recipe, plain_units
from xcausal.results.wording import steps

#: The dimensions that say which link a value belongs to.
LINK_DIMS = ("direction", "source", "target", PAIR)
#: Coordinates that a comparison's title gives in other words, or not at all.
_TOLD = (WINDOW_PERIOD, CHOSEN_ON, "season_months", "source_name", "target_name", "lead")


def _link_name(data: PlotData) -> str:
    """Such as "Niño4 → SST". Empty if the names are unknown, or differ within the data."""
    array = data.array
    if set(LINK_DIMS) & set(array.dims):
        return ""
    ends = []
    for end in ("source", "target"):
        coords = (array.coords[key] for key in (f"{end}_name", end) if key in array.coords)
        scalars = [each for each in coords if each.ndim == 0]
        name = array.attrs.get(f"{end}_name", data.attrs.get(f"{end}_name"))
        if not scalars and (name is None or is_network(data.attrs)):  # whose names list all nodes
            return ""
        ends.append(Recipe.of(data.layers).sliced(str(scalars[0].item() if scalars else name)))
    source, target = ends
    if data.attrs.get("analysis") in ("connectivity", "propagation"):  # a field against itself
        return _names(target)
    both_ways = data.attrs.get("analysis") == "flow_between" and "direction" not in array.coords
    words = f"{_names(source)} {'↔' if both_ways else '→'} {_names(target)}"
    if source == target and "direction" in array.coords:  # as for a field and one of its cells
        return f"{words} ({array.direction.item()})"
    return words


def heading(data: PlotData) -> str:
    """The title of all the data: the link, and whatever was selected or compared."""
    recipe, coords = Recipe(data.attrs), data.array.coords
    ways = {"direct": "not through", "mediated": "through", "": "with a path through"}
    way, via = ways.get(data.name.partition("_")[0]), recipe.name("via")
    path = f"{way} {_names(via)}" if way and via else ""
    chosen = [
        _coordinate_label(coords[dim], recipe)
        for dim in ("season", "delay", "lag", "window")
        # Between seasonal means the lead tells the lag, which "0 years" would belie.
        if dim in coords and coords[dim].ndim == 0 and not (dim == "lag" and _lead(data))
    ]
    seasons = {tuple(each.seasons) for each in recipe.calls}
    if "season" not in coords and len(seasons) == 1 and len(shared := seasons.pop()) == 1:
        chosen.insert(0, shared[0])
    if recipe.taken_alone and (REGION not in coords or coords[REGION].ndim):
        chosen.insert(0, "each alone")
    picks = [pick["dim"] for pick in recipe.settings.get("strongest", [])]
    chosen += [f"strongest {dim}" for dim in picks if dim != data.name]
    details = [path, *chosen, _lead(data), _members(recipe)]
    if link := _link_name(data):
        return join(link, *details, _sides(recipe))
    return join(_sides(recipe), *details)


def _members(recipe: Recipe) -> str:
    """What was done with an ensemble's members, if anything."""
    if "combined" in recipe.settings:
        return "ensemble mean"
    return "pooled ensemble" if recipe.settings.get("pool") else ""


def _sides(comparison: Recipe) -> str:
    """What was subtracted from what, such as "DJF minus JJA". Empty for other results."""
    facts = [
        [
            f"{_names(side.name('source'))} → {_names(side.name('target'))}",
            _members(side),
            join(*side.seasons),
            *(
                f"{name} {_steps(side, label) if name in LAG_DIMS else label}"
                for name, label in side.member({*ADDED_DIMS, *_TOLD} - {*LAG_DIMS}).items()
            ),
            re.sub(r"(\d+)-[-\d]+ to (\d+)-[-\d]+", r"\1–\2", side.periods),
        ]
        for side in comparison.sides
    ]
    has_ensemble = sum(bool(_members(side)) for side in comparison.sides) == 1
    names = ["single record"] * 2 if has_ensemble else ["first", "second"]
    own = [
        join(*(fact for fact in ours if fact not in theirs)) or name
        for ours, theirs, name in zip(facts, facts[::-1], names, strict=False)
    ]
    return " minus ".join(f"({each})" if " " in each else each for each in own)


def _lead(data: PlotData) -> str:
    """How far apart two seasonal means truly lie, if that is the same for all the data."""
    lead = data.array.coords.get("lead")
    if lead is None or lead.ndim or not isinstance(lead.item(), str):
        return ""
    return str(lead.item())


def _names(listed: object) -> str:
    """Such as "Niño3.4, DMI", from the attribute that lists them."""
    return join(*map(spell, str(listed).split(", ")))


def name_at(whole: PlotData, position: dict[Hashable, int]) -> str:
    """The name of the panel, curve or bar at this position, such as "DMI → SST, lag 2"."""
    named = _link_name(whole.at(position)) if set(position) & set(LINK_DIMS) else ""
    parts = [named]
    for dim, index in position.items():
        label = labels(whole.array[dim])[index]
        if dim in ("source", "target") and not named and "direction" not in whole.array.dims:
            parts.append(f"{'from' if dim == 'source' else 'to'} {label}")
        elif dim not in LINK_DIMS or not named:
            parts.append(_coordinate_label(whole.array[dim][index], Recipe(whole.attrs), label))
    return join(*parts, "" if _lead(whole) else _lead(whole.at(position)))


def _steps(recipe: Recipe, count: str) -> str:
    """Such as "4 months". The bare count where a step has no name of one word."""
    words = steps(recipe, int(count)) if count.isdigit() else count
    return count if "time step" in words else words


def _coordinate_label(coordinate: xr.DataArray, recipe: Recipe, label: str | None = None) -> str:
    """One value of a coordinate, as "lag 2 days" or "plev = 85000 Pa". Names go alone."""
    if coordinate.name == "window" and WINDOW_PERIOD in coordinate.coords:
        return str(coordinate[WINDOW_PERIOD].item())
    label = labels(coordinate)[0] if label is None else label
    if coordinate.dtype.kind not in "iuf":
        return label
    if coordinate.name in LAG_DIMS:
        return f"{coordinate.name} {_steps(recipe, label)}"
    units = units_of(coordinate)
    if label == "1" and units in ("days", "hours", "minutes"):
        units = units[:-1]
    return f"{coordinate.name} = {label} {units}" if units else f"{coordinate.name} {label}"


def value_label(data: PlotData) -> str:
    """The label of the values, with a slope's units if all sources and all targets share theirs."""
    recipe, words = Recipe.of(data.layers), quantity(data.array, data.name)
    sides = [Recipe(s.attrs, {**s.selected, **recipe.selected}) for s in recipe.sides] or [recipe]
    above, below = ({u for s in sides for u in s.units(role)} for role in ("target", "source"))
    if "direction" in data.array.dims:
        above = below = above | below
    if len(above) != 1 or len(below) != 1 or {"", "1"} & (above | below):
        return words
    slope = f"{min(above)} per {min(below)}"
    if plain_units(units := units_of(data.array)) == f"{min(above)}/{min(below)}":
        return words.replace(f"({units})", f"({slope})")
    return words.replace("target units per source unit", slope)


def join(*parts: str) -> str:
    """The parts that are not empty, with commas between."""
    return ", ".join(filter(None, parts))
