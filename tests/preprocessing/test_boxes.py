import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.inputs.grids import area_mean
from tests.inputs.make import dates, noise, with_bounds
from xcausal import index

pytestmark = pytest.mark.filterwarnings("error")

TIME = dates("1990", 6)
SST = noise(TIME, "sst", lat=np.arange(-30, 31, 2.5), lon=np.arange(0, 360, 2.5))
SST = SST.where(SST < 1.5)


def mean(south, north, west, east):
    return area_mean(SST.sel(lat=slice(south, north), lon=slice(west, east)))


def curvilinear(field):
    lat, lon = xr.broadcast(field.lat, field.lon)
    places = {"nav_lat": (("j", "i"), lat.values), "nav_lon": (("j", "i"), lon.values)}
    return xr.DataArray(field.values, {"time": TIME, **places}, ("time", "j", "i"))


def in_radians(field):
    cells = field.stack(cell=["lat", "lon"]).reset_index("cell")
    places = {
        f"c{name[:3]}": (
            "cell",
            np.deg2rad(cells[name[:3]].values).astype("f4"),
            {"standard_name": name, "units": "radian"},
        )
        for name in ("latitude", "longitude")
    }
    return cells.drop_vars(["lat", "lon"]).assign_coords(places)


CYCLIC = xr.concat([SST, SST[..., :1].assign_coords(lon=[360.0])], "lon")
HALO = xr.concat([SST[..., -1:] * np.nan, SST, SST[..., :1]], "lon")
SIGNED = SST.assign_coords(lon=(SST.lon + 180) % 360 - 180).sortby("lon")
GRIDS = {
    "plain": SST,
    "signed, descending": SIGNED.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat"),
    "curvilinear": curvilinear(SIGNED),
    "stations": SST.stack(station=["lat", "lon"]).reset_index("station"),
    "stacked": SST.stack(cell=["lat", "lon"]),
    "lazy": curvilinear(SST).chunk(time=2, i=50),
    "radians": in_radians(SIGNED),
    "axes in radians": SST.assign_coords(
        {name: (name, np.deg2rad(SST[name].values), {"units": "rad"}) for name in ("lat", "lon")}
    ),
    "cyclic": CYCLIC,
    "cyclic, lazy": CYCLIC.chunk(time=2, lon=50),
    "halo, masked on one side": curvilinear(HALO),
    "fill values": SST.fillna(1e36),
}
ATLANTIC = SIGNED.sel(lat=slice(-3, 3), lon=slice(-20, 0))
EXPECTED = {
    "nino12": mean(-10, 0, 270, 280),
    "nino3": mean(-5, 5, 210, 270),
    "nino34": mean(-5, 5, 190, 240),
    "nino4": mean(-5, 5, 160, 210),
    "dmi": mean(-10, 10, 50, 70) - mean(-10, 0, 90, 110),
    "iob": mean(-20, 20, 40, 100),
    "atl3": area_mean(ATLANTIC),
    "tna": mean(5.5, 23.5, 302.5, 345),
    "emi": mean(-10, 10, 165, 220) - mean(-15, 5, 250, 290) / 2 - mean(-10, 20, 125, 145) / 2,
}


@pytest.mark.parametrize("field", GRIDS.values(), ids=GRIDS)
def test_named_indices_on_every_grid(field):
    for name, expected in EXPECTED.items():
        found = index(field, name)
        assert (found.name, found.chunksizes.get("time")) == (name, field.chunksizes.get("time"))
        xr.testing.assert_allclose(found, expected)


def test_an_index_is_named_for_titles():
    found = index(SST.assign_attrs(units="K", valid_range=[-9, 9]).astype("f4"), "Niño 3.4")
    assert (found.name, found.dtype) == ("nino34", "f4")
    assert found.attrs == {
        "units": "K",
        "long_name": "Niño3.4",
        "area_mean": "over 5°S–5°N, 170°W–120°W",
        "area_mean_reference": "Trenberth (1997), Bull. Amer. Meteor. Soc. 78, 2771–2777",
        "centre_lat_lon": [0, 215],
    }
    assert "140°W minus 0.5 times that over 15°S–5°N" in index(SST, "emi").area_mean
    assert index(SST, lat=(5, -5), lon=(160, 210)).long_name == "5°S–5°N, 160°E–150°W"
    assert index(SST, "warm pool", lat=(-5, 5)).name == "warm pool"


@pytest.mark.parametrize(
    ("lon", "edges"),
    [
        ((160, -150), (160, 210)),
        (slice(160, 210), (160, 210)),
        ((-180, 180), (0, 360)),
        (None, (0, 360)),
    ],
)
def test_a_box_runs_eastward(lon, edges):
    xr.testing.assert_allclose(index(SIGNED, lat=(0, 20), lon=lon), mean(0, 20, *edges))


def test_a_single_precision_centre_on_the_edge_counts():
    field = noise(TIME, lat=np.float32([0.1, 5.3]), lon=np.float32([200.1, 200.3]))
    np.testing.assert_allclose(index(field, lat=(5.3, 9), lon=(-159.9, -159.8)), field[:, 1, 0])


@pytest.mark.parametrize(
    ("field", "name", "span"),
    [
        (SST.sel(lon=slice(40, 165)), "nino4", "30°S–30°N, 40°E–165°E"),
        (curvilinear(SST.sel(lon=slice(190, 300))), "nino4", "30°S–30°N, 170°W–60°W"),
        (SIGNED.sel(lon=abs(SIGNED.lon) >= 170), "nino4", "30°S–30°N, 170°E–170°W"),
        (SIGNED.sel(lon=slice(-170, 170)), "nino4", "30°S–30°N, 170°W–170°E"),
        (SST.sel(lat=slice(0, 30)), "nino4", "0°–30°N"),
        (SST.sel(lon=slice(40, 95)), "dmi", "30°S–30°N, 40°E–95°E"),
    ],
)
def test_a_part_of_a_box_does_not_get_its_name(field, name, span):
    with pytest.raises(ValueError, match=f"span {span}.* part of the box.*name of your own"):
        index(field, name)


def test_a_part_of_ones_own_box_is_called_a_part():
    found = index(SST.sel(lon=slice(40, 165)), lat=(-5, 5), lon=(160, -150))
    xr.testing.assert_allclose(found, mean(-5, 5, 160, 165))
    assert found.long_name == "part of 5°S–5°N, 160°E–150°W"
    assert found.area_mean.endswith("that lies within 30°S–30°N, 40°E–165°E")
    assert index(SST, lat=(0, 90)).area_mean.endswith("that lies within 30°S–30°N")


def test_an_empty_selection_is_named():
    with pytest.raises(ValueError, match=r"no cells.*latitudes often descend"):
        index(SST.sel(lat=slice(5, -5)), "nino4")


@pytest.mark.parametrize(
    "field",
    [
        SST[:, 1::3, 1::8],
        SST[:, 1::2, 1::6].sel(lat=slice(-5, 5), lon=slice(160, 210)),
        SST.where(SST.lon < 170),
        SST.sel(lat=[0, 2.5], lon=[160, 162.5]).stack(station=["lat", "lon"]),
    ],
    ids=["coarse", "coarse and cut to the box", "land", "stations"],
)
def test_sparse_data_cover_their_box(field):
    assert index(field, "nino4").notnull().all()


def test_stations_at_one_place_each_count():
    places = {"lat": ("station", [0, 0]), "lon": ("station", [170, 170])}
    assert index(xr.DataArray([1.0, 3.0], places, "station"), "nino4") == 2


def test_weights_replace_the_cosine():
    area = abs(SST[0].drop_vars("time"))
    box = {"lat": slice(-5, 5), "lon": slice(160, 210)}
    expected = area_mean(SST.sel(box), (area / np.cos(np.deg2rad(area.lat))).sel(box).fillna(0))
    xr.testing.assert_allclose(index(SST, "nino4", weights=area), expected)
    both = xr.Dataset({"sst": SST, "area": area})
    xr.testing.assert_allclose(index(both, "nino4", weights="area").sst, expected)


def test_cells_that_come_and_go_do_not_move_the_mean():
    signal = noise(TIME)
    # Each cell is seen for three months over which the signal has its usual mean.
    signal[[2, 5]] = -signal[[0, 3]].values - signal[[1, 4]].values
    field = (signal + 0.1 * SST.lon + 0 * SST.lat).transpose(*SST.dims)
    seen = field.where((field.lon < 180) == (field.time < TIME[3]))
    np.testing.assert_allclose(index(seen, "nino4"), signal + 18.5)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([{"time": 1}, {"lat": 3, "lon": 7}, {"member": 1}]))
def test_lazy_equals_loaded_with_gaps_codes_and_changing_weights(seed, chunks):
    rng = np.random.default_rng(seed)
    field = 20 + noise(TIME, member=[1, 2], lat=np.arange(-9, 10, 3), lon=np.arange(150, 230, 5))
    field = field.where(rng.random(field.shape) < 0.8)
    varying = rng.permutation(field.dims)[: rng.integers(1, 5)]
    weights = xr.DataArray(rng.random([field.sizes[dim] for dim in varying]), dims=[*varying])
    box = {"lat": slice(-5, 5), "lon": slice(160, 210)}
    cosine = np.cos(np.deg2rad(field.lat))
    expected = area_mean(field.sel(box), (weights / cosine + 0 * field.lon).sel(box))
    coded = field.fillna(-999).transpose(*rng.permutation(field.dims))
    enough = (field.sel(box).count("time") > 2).all()  # fewer values cannot show what is a code
    for each in (coded, coded.chunk(chunks)) if enough else (field, field.chunk(chunks)):
        found = index(each, "nino4", weights=weights)
        np.testing.assert_allclose(found.transpose(*expected.dims), expected)


@pytest.mark.parametrize(
    "keywords",
    [{"name": "emi"}, {"regions": SST.lat > 0}, {"name": "iob", "weights": SST.time.dt.month}],
)
@pytest.mark.parametrize("grid", ["plain", "cyclic, lazy"])
def test_an_index_while_xarray_forbids_broadcasting(grid, keywords):
    expected = index(GRIDS[grid], **keywords)
    with xr.set_options(arithmetic_broadcast=False):
        xr.testing.assert_identical(index(GRIDS[grid], **keywords), expected)


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("dmi", {"units": "degC"}, "temperature: difference"),
        ("emi", {"units_metadata": "temperature: on_scale"}, "temperature: difference"),
        ("iob", {"units_metadata": "temperature: on_scale"}, "temperature: on_scale"),
        (["iob", "dmi"], {"units_metadata": "temperature: on_scale"}, "temperature: unknown"),
        ("dmi", {"units": "mm"}, None),
    ],
)
def test_a_difference_of_temperatures_is_marked(name, attrs, expected):
    assert index(SST.assign_attrs(attrs), name).attrs.get("units_metadata") == expected


def test_a_step_without_values_is_missing():
    assert list(index(SST.where(SST.time != TIME[1]), "nino4").isnull()[:3]) == [False, True, False]


def test_a_dataset_keeps_its_time_bounds():
    data = with_bounds(SST, TIME, TIME.shift(1)).assign(twice=2 * SST.variable, area=SST.lat)
    found = index(data, "nino4")
    assert set(found.variables) == {"time", "edges", "sst", "twice"}
    assert found.time.attrs["bounds"] == "edges"
    xr.testing.assert_allclose(found.twice, 2 * EXPECTED["nino4"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Name an index"),
        ({"name": "nino5"}, "Unknown index 'nino5'.*'nino4'"),
        ({"name": "nino4", "lat": (0, 5)}, "its own box"),
        ({"lat": (40, 50)}, "No cell .* latitudes -30 to 30"),
        ({"lat": (160, 210)}, "swapped"),
        ({"name": []}, "Name an index"),
        ({"name": ["iob", "dmi"], "lat": (0, 5)}, "only one of"),
        ({"lon": 5}, "two edges"),
        ({"name": "iob", "weights": SST.lat}, "negative"),
        ({"name": "iob", "weights": abs(SST.lat[:3])}, "different grids"),
        ({"name": "iob", "weights": np.ones(3)}, "must be a DataArray"),
        ({"name": "iob", "weights": "area"}, "Unknown weights"),
    ],
)
def test_bad_boxes_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        index(SST, **keywords)


def test_a_list_of_names_gives_nodes_with_centres():
    found = index(SST, ["nino4", "Atl3"])
    np.testing.assert_allclose(found.sel(region="atl3"), EXPECTED["atl3"])
    assert (list(found.lat), list(found.lon)) == ([0, 0], [185, 350])


def test_the_means_of_a_lazy_field_without_a_name_have_none():
    field = SST.rename(None).chunk()
    assert index(field, ["nino4", "atl3"]).name is None
    assert index(field, regions=field.lat > 0).name is None
