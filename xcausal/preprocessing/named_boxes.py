"""Boxes of latitude and longitude, the indices that are defined by them, and their centres."""

import re
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcausal.inputs.positions import from_vectors, unit_vectors

#: A centre this near an edge, in degrees, is on it: single-precision coordinates are that rough.
SLACK = 1e-4
#: The attribute of a box index that holds its centre. As coordinates, the centres of
#: two indices would conflict in a Dataset.
CENTRE = "centre_lat_lon"


class Box(NamedTuple):
    """The edges of a box in degrees. It runs eastward from `west` to `east`."""

    south: float
    north: float
    west: float
    east: float

    @property
    def width(self) -> float:
        return 360 if abs(self.east - self.west) >= 360 else (self.east - self.west) % 360

    def contains(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Which of these positions, which broadcast, lie in it or on its edge."""
        along = (lon - self.west + SLACK) % 360 <= self.width + 2 * SLACK
        return (lat >= self.south - SLACK) & (lat <= self.north + SLACK) & along

    @property
    def centre(self) -> tuple[float, float]:
        """The latitude and longitude of its middle; for a polar cap, of the pole."""
        is_cap = self.width == 360 and (self.north == 90) != (self.south == -90)
        pole = 90 if self.north == 90 else -90
        return pole if is_cap else (self.south + self.north) / 2, self.west + self.width / 2

    def __str__(self) -> str:
        text = "–".join(_degrees(lat, "NS") for lat in (self.south, self.north))
        if self.width == 360:
            return text
        signed = (180 - (180 - lon) % 360 for lon in (self.west, self.east))
        return f"{text}, {'–'.join(_degrees(lon, 'EW') for lon in signed)}"


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(angle):g}°{'' if angle in (0, 180) else sides[int(angle < 0)]}"


class BoxIndex(NamedTuple):
    """An index that is a sum of box means, each times a factor."""

    long_name: str
    terms: dict[Box, float]
    reference: str = ""

    def __str__(self) -> str:
        """Where the mean is taken, in words that follow "the area-weighted mean"."""
        (first, _), *others = self.terms.items()
        words = [f"over {first}"]
        for box, factor in others:
            times = "" if abs(factor) == 1 else f"{abs(factor):g} times "
            words.append(f"{'minus' if factor < 0 else 'plus'} {times}that over {box}")
        return " ".join(words)

    @property
    def centre(self) -> tuple[float, float]:
        """The mean of its boxes' centres on the sphere, with longitude from 0 to 360."""
        total = sum(abs(factor) * unit_vectors(*box.centre) for box, factor in self.terms.items())
        lat, lon = from_vectors(np.asarray(total))
        return round(float(lat), 6), round(float(lon), 6) % 360


_NINO = (
    "NCAR Climate Data Guide, Nino SST Indices, "
    "https://climatedataguide.ucar.edu/climate-data/nino-sst-indices-nino-12-3-34-4-oni-and-tni"
)
_TRENBERTH = "Trenberth (1997), Bull. Amer. Meteor. Soc. 78, 2771–2777"

INDICES = {
    "nino12": BoxIndex("Niño1+2", {Box(-10, 0, -90, -80): 1}, _NINO),
    "nino3": BoxIndex("Niño3", {Box(-5, 5, -150, -90): 1}, _TRENBERTH),
    "nino34": BoxIndex("Niño3.4", {Box(-5, 5, -170, -120): 1}, _TRENBERTH),
    "nino4": BoxIndex("Niño4", {Box(-5, 5, 160, -150): 1}, _NINO),
    "dmi": BoxIndex(
        "DMI",
        {Box(-10, 10, 50, 70): 1, Box(-10, 0, 90, 110): -1},
        "Saji et al. (1999), Nature 401, 360–363",
    ),
    "iob": BoxIndex("IOB", {Box(-20, 20, 40, 100): 1}, "Xie et al. (2009), J. Climate 22, 730–747"),
    "atl3": BoxIndex("Atl3", {Box(-3, 3, -20, 0): 1}, "Zebiak (1993), J. Climate 6, 1567–1586"),
    "tna": BoxIndex(
        "TNA",
        {Box(5.5, 23.5, -57.5, -15): 1},
        "Enfield et al. (1999), J. Geophys. Res. 104, 7841–7848",
    ),
    "emi": BoxIndex(
        "EMI",
        {Box(-10, 10, 165, -140): 1, Box(-15, 5, -110, -70): -0.5, Box(-10, 20, 125, 145): -0.5},
        "Ashok et al. (2007), J. Geophys. Res. 112, C11007",
    ),
}


def define(name: str | None, lat: Any, lon: Any) -> tuple[str, BoxIndex]:
    """The name and the boxes of the index that `index`'s keywords ask for."""
    key = _key(name)
    if lat is None and lon is None:
        if key not in INDICES:
            fault = "Name an index" if name is None else f"Unknown index {name!r}"
            raise ValueError(
                f"{fault}. Choose from {', '.join(map(repr, INDICES))}, "
                "give a box as lat=(south, north), lon=(west, east), or give regions=."
            )
        return key, INDICES[key]
    if key in INDICES:
        raise ValueError(f"{name!r} has its own box. Leave out lat and lon, or use another name.")
    south, north = sorted(_edges("lat", lat, (-90, 90)))
    if south < -90 or north > 90:
        raise ValueError(f"lat={lat!r} must lie within -90 to 90. Are lat and lon swapped?")
    box = Box(south, north, *_edges("lon", lon, (0, 360)))
    return name or "index", BoxIndex(name or str(box), {box: 1})


def _key(name: object) -> str:
    return re.sub(r"[ ._+-]", "", str(name).lower().replace("ñ", "n"))


def _edges(keyword: str, edges: Any, default: tuple[float, float]) -> tuple[float, float]:
    if edges is None:
        return default
    pair = (edges.start, edges.stop) if isinstance(edges, slice) else edges
    pair = tuple(pair) if np.iterable(pair) else ()
    if len(pair) != 2 or not all(isinstance(e, Real) and np.isfinite(float(e)) for e in pair):
        raise ValueError(f"{keyword} must be two edges in degrees, like (-5, 5), not {edges!r}.")
    return float(pair[0]), float(pair[1])


def centre_coords(dim: str, lat: Any, lon: Any) -> dict[str, xr.Variable]:
    """The coordinates ``lat`` and ``lon`` of the centres of the series along `dim`."""
    return {
        name: xr.Variable(dim, list(values), {"long_name": f"{word} of the centre", "units": units})
        for name, values, word, units in (
            ("lat", lat, "latitude", "degrees_north"),
            ("lon", lon, "longitude", "degrees_east"),
        )
    }


def node_centres(
    names: Sequence[object], arrays: Sequence[xr.DataArray] = ()
) -> dict[Hashable, xr.Variable]:
    """``source_lat``, ``target_lon`` and so on, if all of a graph's nodes are boxes; else nothing.

    A node is known by its array, where each has its own, or else by the name of an index.
    """
    carried: list[Any] = [tuple(np.ravel(array.attrs.get(CENTRE, []))) for array in arrays]
    carried = carried or [None] * len(names)
    # Slices of concatenated indices all carry the first one's centre.
    own = [centre if carried.count(centre) == 1 else None for centre in carried]
    named = [INDICES[key].centre if key in INDICES else None for key in map(_key, names)]
    centres = [one or other for one, other in zip(own, named, strict=True)]
    if None in centres:
        return {}
    return {
        f"{role}_{name}": coordinate
        for role in ("source", "target")
        for name, coordinate in centre_coords(role, *np.array(centres).T).items()
    }
