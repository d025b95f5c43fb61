"""From a path to a labelled series."""

import os
from pathlib import Path

import numpy as np
import xarray as xr


def read_index(
    path: str | os.PathLike[str], column: str | int | None = None, missing: float | None = None
) -> xr.DataArray:
    """Read a year-by-month table, or rows of year, month and value."""
    path = Path(path)
    rows = [line.split() for line in path.read_text().splitlines()]
    rows = [row for row in rows if len(row) in (3, 13) and row[0].isdigit()]
    if not rows or column is not None:
        raise ValueError(f"{path.name} is not a table of one monthly series.")
    table = np.array(rows, dtype=float)
    wide = table.shape[1] == 13
    month = np.arange(12) if wide else table[:, 1:2] - 1
    months = ((table[:, :1] - 1970) * 12 + month).astype(int).ravel()
    values = table[:, 1 if wide else 2 :].ravel()
    values[(values == -99.99) | (values == missing)] = np.nan
    time = months.astype("datetime64[M]").astype("datetime64[s]")
    return xr.DataArray(values, coords={"time": time}, name=path.name.split(".")[0])
