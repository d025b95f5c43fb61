"""Small daily fields that stand in for archives."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import xcausal


def labelled(values, name="sst"):
    days, rows, columns = values.shape
    coords = {
        "time": pd.date_range("2001", periods=days),
        "lat": np.linspace(-4, 4, rows),
        "lon": np.linspace(0, 360, columns, endpoint=False),
    }
    return xr.DataArray(values, coords, name=name)


def noise(days=730, rows=10, columns=36, seed=0):
    return labelled(np.random.default_rng(seed).random((days, rows, columns), np.float32))


def zeros(days, rows, columns, chunks):
    return labelled(da.zeros((days, rows, columns), chunks=chunks, dtype=np.float32))


def index_for(field, seed=1):
    values = np.random.default_rng(seed).normal(size=field.time.size)
    return xr.DataArray(values, [field.time], name="index")


def usual(field, **keywords):
    field = xcausal.anomalies(field)
    return xcausal.flow(xcausal.index(field, "nino4"), field, **keywords)
