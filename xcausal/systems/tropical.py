"""A tropical ocean that answers to one index, in a known pattern."""

from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.errors import check_integer
from xcausal.kernels.moments import Array
from xcausal.systems.labels import Seed, describe

LAT = np.arange(-29.0, 30.0, 2.0)
LON = np.arange(31.0, 300.0, 2.0)

DRIVER_MEMORY = 0.9
SPIN_UP = 60

#: Patches after El Niño's footprint: latitude, longitude, their half-widths, the tilt in degrees
#: north per degree east, and the peak coupling in kelvins per month.
PATCHES = (
    (0, 238, 13, 78, 0.0, 0.30),  # the equatorial tongue
    (-8, 278, 17, 20, -0.4, 0.13),  # off Peru
    (17, 158, 12, 46, 0.3, -0.11),  # the horseshoe's northern arm
    (-20, 188, 12, 48, -0.25, -0.11),  # and its southern arm
    (-3, 64, 21, 32, 0.0, 0.12),  # the western Indian Ocean
    (-10, 104, 10, 18, -0.3, -0.11),  # off Sumatra and Java
)


def tropical_sst(years: int = 50, *, rng: Seed = 0) -> xr.Dataset:
    """Simulated monthly SST anomalies of the Indian and Pacific Oceans, driven by an index.

    ::

        driver[t] = 0.9 driver[t-1] + noise
        sst[t] = memory sst[t-1] + coupling driver[t-1] + noise

    The driver has unit variance and feels nothing of the ocean. The ocean's memory is 0.7 on the
    equator and longer away from it, and its noise is smooth in space. The coupling resembles
    El Niño's footprint, and is exactly zero elsewhere. Land comes from Natural Earth.

    Parameters
    ----------
    years
        The length of the record, which starts in January 1971.
    rng
        A seed or a Generator.

    Returns
    -------
    xarray.Dataset
        ``sst`` (time, lat, lon), ``driver`` (time) and ``coupling`` (lat, lon), on a 2° grid
        with NaN on land.

    Examples
    --------
    >>> from xcausal import systems
    >>> ocean = systems.tropical_sst()
    >>> dict(ocean.sst.sizes)
    {'time': 600, 'lat': 30, 'lon': 135}
    """
    check_integer("years", years, 1, 2_000)
    coupling = np.zeros((LAT.size, LON.size))
    for lat, lon, height, width, tilt, peak in PATCHES:
        east = LON - lon
        north = LAT[:, None] - lat - tilt * east
        coupling += peak * np.maximum(1 - (north / height) ** 2 - (east / width) ** 2, 0) ** 2
    rows = files(__package__).joinpath("land.txt").read_text("ascii").splitlines()[-LAT.size :]
    coupling[np.array([list(row) for row in reversed(rows)]) == "#"] = np.nan

    steps, rng = SPIN_UP + 12 * years, np.random.default_rng(rng)
    memory = 0.8 - 0.1 * np.exp(-((LAT[:, None] / 12) ** 2))
    driver = np.sqrt(1 - DRIVER_MEMORY**2) * rng.standard_normal(steps)
    white = rng.standard_normal((steps, *coupling.shape), dtype=np.float32)
    sst = 0.25 * _smoother(LAT, 2.5) @ white @ _smoother(LON, 5.0).T
    for t in range(1, steps):
        driver[t] += DRIVER_MEMORY * driver[t - 1]
        sst[t] += memory * sst[t - 1] + coupling * driver[t - 1]

    def attrs(long_name: str, units: str) -> dict[str, str]:
        return {"long_name": long_name, "units": units, "comment": "Simulated, not observed."}

    variables = {
        "sst": (("time", "lat", "lon"), sst[SPIN_UP:], attrs("simulated SST anomaly", "K")),
        "driver": ("time", driver[SPIN_UP:], attrs("simulated driver", "1")),
        "coupling": (("lat", "lon"), coupling, attrs("true effect of the driver", "K month-1")),
    }
    coords = {
        "time": pd.date_range("1971-01", periods=12 * years, freq="MS", unit="s"),
        "lat": ("lat", LAT, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", LON, {"standard_name": "longitude", "units": "degrees_east"}),
    }
    links = [("driver", "driver", 1), ("driver", "sst", 1), ("sst", "sst", 1)]
    return xr.Dataset(variables, coords, describe("tropical sea surface temperature", links))


def _smoother(degrees: Array, scale: float) -> Array:
    """The matrix that turns white noise into smooth noise of unit variance."""
    weights = np.exp(-0.5 * ((degrees[:, None] - degrees) / scale) ** 2)
    weights[weights < 1e-6] = 0  # products of subnormal numbers are slow
    return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
