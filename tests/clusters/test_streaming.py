"""How often an archive is read, and how much of it a cluster holds."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcausal
from tests.clusters.archives import index_for, labelled, noise, usual
from tests.support import assert_same, nothing_computes

pytestmark = pytest.mark.usefixtures("small_chunks")


class Archive:
    """Two netCDF files, and a log of the values that any process takes from them."""

    def __init__(self, folder, field):
        self.field, self.log = field, folder / "reads"
        self.log.touch()
        for year, part in field.groupby("time.year"):
            part.to_netcdf(folder / f"{year}.nc")
        files = xr.open_mfdataset(f"{folder}/*.nc", chunks={"time": 125, "member": 1}).sst
        self.lazy = files.copy(data=files.data.map_blocks(logged, self.log, meta=files.data._meta))

    @property
    def readings(self):
        return sum(map(int, self.log.read_text().split())) / self.field.size


def logged(block, log):
    with log.open("a") as file:
        file.write(f"{block.size}\n")
    return block


def from_two_boxes(field):
    field = xcausal.anomalies(field)
    boxes = xr.Dataset({name: xcausal.index(field, name) for name in ("nino4", "nino3")})
    return xcausal.flow(boxes, field)


def from_two_indices(field):
    return xcausal.flow(xr.Dataset({"a": index_for(field), "b": index_for(field, 2)}), field)


WORKFLOWS = {
    "plain": (1, lambda field: field.causal.flow_from(index_for(field))),
    "between": (1, lambda field: field.causal.flow_between(index_for(field), correction="fdr")),
    "own-box": (1, lambda field: field.causal.flow_from(field.causal.index("nino4"))),
    "season": (1, lambda field: field.causal.flow_from(index_for(field), season="DJF")),
    "pool": (1, lambda field: field.causal.flow_from(index_for(field), pool="member")),
    "dataset": (1, from_two_indices),
    "series-route": (1, lambda field: field.causal.flow_from(index_for(field), test="effective")),
    "usual": (2, usual),
    "usual-season": (2, lambda field: usual(field, season="DJF")),
    "usual-pool": (2, lambda field: usual(field, pool="member")),
    "usual-dataset": (2, from_two_boxes),
}


def assert_close(found, expected):
    # Anomalies are rounded to single precision, where the order of a sum can tip the last digit.
    xr.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("name", "engine"),
    [*((name, "netcdf4") for name in WORKFLOWS), ("plain", "zarr"), ("usual", "zarr")],
)
def test_readings_on_the_way_to_disk(client, tmp_path, name, engine):
    readings, workflow = WORKFLOWS[name]
    field = xr.concat([noise(), noise(seed=1)], "member") if "pool" in name else noise()
    archive = Archive(tmp_path, field)
    with nothing_computes():
        result = workflow(archive.lazy)
    (result.to_zarr if engine == "zarr" else result.to_netcdf)(tmp_path / "result")
    assert archive.readings == readings
    assert_close(xr.load_dataset(tmp_path / "result", engine=engine), workflow(field))


def test_persisted_inputs_are_not_read_again(client, tmp_path):
    archive = Archive(tmp_path, noise())
    assert_close(usual(archive.lazy.persist()).compute(), usual(archive.field))
    assert archive.readings == 1


def test_anomalies_follow_a_peer_to_peer_rechunk(client):
    field = noise(days=3650)
    tiles = field.chunk(time=365).data.rechunk((1000, 4, -1), method="p2p")
    assert_close(usual(field.copy(data=tiles)).compute(), usual(field))


def test_the_series_route_can_join_time_peer_to_peer(client):
    field = noise()
    with dask.config.set({"array.rechunk.method": "p2p"}):
        found = usual(field.chunk(time=60), test="effective").compute()
    assert_close(found, usual(field, test="effective"))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("test", ["analytic", "effective"])
def test_a_result_goes_to_zarr_however_its_field_was_cut(tmp_path, test):
    field = noise(rows=14)
    result = field.chunk(lat=7, lon=(6, 30)).causal.flow_from(index_for(field), test=test)
    result.to_zarr(tmp_path / "result")
    expected = field.causal.flow_from(index_for(field), test=test)
    assert_same(xr.load_dataset(tmp_path / "result", engine="zarr"), expected)


@pytest.mark.parametrize("name", ["plain", "usual"])
def test_a_cluster_holds_a_few_blocks_of_a_long_record(client, cluster, name):
    from distributed import SchedulerPlugin

    class Peak(SchedulerPlugin):
        held = 0

        def transition(self, *args, **kwargs):
            workers = cluster.scheduler.workers.values()
            self.held = max(self.held, sum(worker.nbytes for worker in workers))

    shape, chunks = (124 * 60, 10, 36), (124, -1, -1)
    field = labelled(da.random.default_rng(0).random(shape, np.float32, chunks=chunks))
    cluster.scheduler.add_plugin(peak := Peak(), name="peak")
    WORKFLOWS[name][1](field).compute()
    cluster.scheduler.remove_plugin("peak")
    assert field.nbytes / 60 < peak.held < field.nbytes / 3
