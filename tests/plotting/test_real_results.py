import json

import numpy as np
import pytest
import xarray as xr

import xcausal
from tests.plotting.examples import bare, colors_at, is_color, marked_places
from xcausal.plotting import plot

pytestmark = pytest.mark.filterwarnings("ignore::xcausal.CausalWarning")


def test_each_direction_and_source_is_named():
    noise = np.random.default_rng(0).normal(size=(3, 60))
    sst, dmi, rain = (xr.DataArray(each, dims="time") for each in noise)
    both = xcausal.flow_between(sst.rename("sst"), xr.Dataset({"dmi": dmi, "rain": rain}))
    axes = plot(both, row="source", col="direction")
    assert [ax.get_title() for ax in axes[1]] == ["(c) rain → SST", "(d) SST → rain"]
    assert plot(both.sel(source="dmi"), "directionality").get_title() == "DMI ↔ SST"


def test_el_nino_is_drawn_in_the_pacific(data):
    with xr.open_dataset(data / "sst" / "era5_tropics_5deg.nc") as file:
        sst = xcausal.anomalies(file.sst.load())
    flows = xcausal.flow(xcausal.index(sst, "nino4"), sst)
    ax = plot(flows)
    lon, lat = marked_places(ax).round()
    assert lon.size == flows.significant.sum()
    assert flows.significant.sel(lon=xr.DataArray(lon % 360), lat=xr.DataArray(lat)).all()
    congo, pacific = colors_at(bare(ax), [21.5, 176.5], 1.5)
    assert is_color(congo)
    assert pacific[0] > 2 * pacific[2]
    assert ax.get_title() == "Niño4 → SST"


@pytest.mark.parametrize("name", ["cesm_pop", "mpi_tos", "cesm2_ta", "iri", "ahccd"])
def test_real_fields_make_maps(data, name):
    fields = json.loads((data / "manifest.json").read_text())["fields"]
    (entry,) = (each for each in fields if each["path"].startswith(f"fields/{name}"))
    with xr.open_dataset(data / entry["path"], decode_times=name != "iri") as file:
        field = file[entry["variable"]].load()
    mean = field.mean([dim for dim in field.dims if dim != entry["time_dim"]]).rename("mean")
    flows = xcausal.flow(mean, field).isel(z_t=0, plev=0, missing_dims="ignore")
    ax = plot(flows)
    assert ax.get_title() == f"mean → {entry['variable']}"
    assert hasattr(ax, "projection")
    assert name == "ahccd" or marked_places(ax).size
