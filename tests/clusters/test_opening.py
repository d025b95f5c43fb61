"""Files are read in blocks of a workable size, however they were opened."""

import ctypes
import gc
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

from tests.clusters.archives import index_for, labelled, noise
from tests.support import nothing_computes
from xcausal import CausalWarning, anomalies, flow, index
from xcausal.streaming import opening
from xcausal.streaming.opening import in_blocks, loaded_unless_lazy
from xcausal.streaming.records import Returned, map_records

pytestmark = pytest.mark.usefixtures("small_chunks")

FIELD = noise(days=1095)  # 526 kB a year


@pytest.fixture
def reads(monkeypatch):
    """The shape of each piece of a field that is taken from a netCDF file."""
    shapes, read = [], NetCDF4ArrayWrapper._getitem

    def logged(self, key):
        values = read(self, key)
        if self.variable_name == "sst":
            shapes.append(values.shape)
        return values

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", logged)
    return shapes


def yearly_files(folder, **encoding):
    for year, part in FIELD.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc", encoding={"sst": encoding})
    return xr.open_mfdataset(f"{folder}/*.nc").sst


STEPS = {
    "as opened": lambda sst: sst,
    "arithmetic": lambda sst: (np.sqrt(sst) - 273.15).astype("f8"),
    "selection": lambda sst: sst.isel(time=slice(100, None), lat=slice(None, None, -1)),
    "mask": lambda sst: sst.where(FIELD[0].drop_vars("time") > 0.2).fillna(0),
    "transposed": lambda sst: sst.transpose("lon", ...).expand_dims("member"),
    "rolled": lambda sst: sst.roll(lon=5),
    "sorted": lambda sst: sst.assign_coords(lon=(sst.lon + 180) % 360).sortby("lon"),
    "chunked too late": lambda sst: sst.chunk(time=73),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_file_in_one_chunk_is_read_in_parts(tmp_path, reads, step):
    with nothing_computes():
        blocks = in_blocks(STEPS[step](yearly_files(tmp_path)))
    assert not reads
    xr.testing.assert_identical(blocks.compute(), STEPS[step](FIELD))
    assert max(map(np.prod, reads)) * 4 <= 200_000
    assert sum(map(np.prod, reads)) <= FIELD.size


def test_a_chunk_on_disk_is_never_cut(tmp_path, reads):
    yearly_files(tmp_path, zlib=True, chunksizes=(365, 5, 12)).close()
    sst = xr.open_mfdataset(f"{tmp_path}/*.nc", chunks=-1).sst
    xr.testing.assert_identical(in_blocks(sst).compute(), FIELD)
    assert set(reads) == {(365, 5, 12)}


def test_work_that_needs_whole_blocks_is_kept_and_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_HEAVY_BLOCK", 0)
    sst = yearly_files(tmp_path)
    within_years = sst.copy(data=sst.data.map_blocks(np.cumsum, axis=0, dtype="f4"))
    with dask.config.set({"array.chunk-size": "100kB"}):
        for heavy in (within_years, labelled(da.ones(FIELD.shape, chunks=-1))):
            with pytest.warns(CausalWarning, match="cannot be read in parts"):
                xr.testing.assert_identical(in_blocks(heavy), heavy)


def test_maps_that_are_chunks_are_read_many_at_a_time(tmp_path, reads):
    sst = yearly_files(tmp_path, zlib=True, chunksizes=(1, 10, 36))
    assert sst.data.npartitions == 1095
    xr.testing.assert_identical(in_blocks(sst[30:]).compute(), FIELD[30:])
    assert len(reads) < 40
    for part in (slice(None, None, 2), slice(None, None, -1)):
        xr.testing.assert_identical(in_blocks(sst[:600][part]).compute(), FIELD[:600][part])


@pytest.mark.parametrize(
    "cut", [np.s_[:, ::-1], np.s_[7:, 1:, :1:-1], np.s_[:, :, 1:], np.s_[:, 8::-1]]
)
def test_so_are_parts_of_them(tmp_path, cut):
    sst = yearly_files(tmp_path, zlib=True, chunksizes=(1, 10, 36))
    joined = in_blocks(sst[cut][:, :, 1:])
    assert joined.data.npartitions < 40
    xr.testing.assert_identical(joined.compute(), FIELD[cut][:, :, 1:])


def test_an_index_of_such_maps_has_no_task_for_each_value(tmp_path):
    found = index(yearly_files(tmp_path, zlib=True, chunksizes=(1, 10, 36)), "all", lat=(-90, 90))
    assert found.data.npartitions < 40
    xr.testing.assert_allclose(found.compute(), index(FIELD, "all", lat=(-90, 90)))


def test_smaller_reads_keep_their_retries(tmp_path):
    with dask.annotate(retries=3):
        sst = yearly_files(tmp_path)
    layers = in_blocks(sst).data.dask.layers
    assert {layers[name].annotations["retries"] for name in layers if name.startswith("read")} == {
        3
    }


@pytest.mark.skipif(sys.platform != "linux", reason="It asks glibc.")
@pytest.mark.parametrize("group", [None, "Grid"])
def test_the_caches_of_netcdf_files_do_not_add_up(tmp_path, group):
    field = labelled(np.ones((100, 100, 100), "f4"))
    for part in range(10):
        encoding = {"sst": {"chunksizes": (5, 100, 100)}}
        field[10 * part :][:10].to_netcdf(tmp_path / f"{part}.nc", group=group, encoding=encoding)
    with xr.open_mfdataset(f"{tmp_path}/*.nc", group=group) as files:
        outputs = {"sum": Returned({}, float, np.add)}
        [total] = map_records(total_of, [files.sst.variable], ["lat", "lon"], outputs).values()
        assert total.compute(scheduler="synchronous") == field.size
        after_ours = allocated_bytes()
        files.sst.sum().compute(scheduler="synchronous")
        assert allocated_bytes() - after_ours > field.nbytes / 2  # so they were empty


def total_of(values):
    return {"sum": values.sum(keepdims=True)[0]}


def allocated_bytes():
    class Counts(ctypes.Structure):
        _fields_ = [("each", ctypes.c_size_t * 10)]

    gc.collect()
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Counts
    counts = mallinfo().each
    return counts[4] + counts[7]  # mapped, and on the heap


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_large_file_without_dask_gives_a_loaded_result(tmp_path, reads, form):
    FIELD.to_netcdf(tmp_path / "sst.nc", format=form)
    with xr.open_dataarray(tmp_path / "sst.nc") as sst:
        result = loaded_unless_lazy(in_blocks(sst) + 1, [sst])
    assert isinstance(result.variable._data, np.ndarray)
    xr.testing.assert_equal(result, FIELD + 1)
    assert max(map(np.prod, reads)) * 4 <= 200_000


def test_a_result_that_would_not_fit_stays_lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "usable_memory", lambda: FIELD.nbytes)
    FIELD.to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataarray(tmp_path / "sst.nc") as sst:
        with pytest.warns(CausalWarning, match="left lazy"):
            result = loaded_unless_lazy(in_blocks(sst), [sst])
        assert result.chunks
        xr.testing.assert_equal(result, FIELD)


def test_small_files_and_arrays_in_memory_are_left_alone(tmp_path):
    FIELD[:100].to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataarray(tmp_path / "sst.nc") as small:
        assert in_blocks(small) is small
    assert in_blocks(FIELD) is FIELD
    lazy = FIELD.chunk()
    assert loaded_unless_lazy(lazy, [FIELD, [lazy]]) is lazy


def test_an_analysis_of_a_large_file_without_dask_is_loaded(tmp_path):
    def analyses(field):
        return anomalies(field), index(field, "nino4"), flow(index_for(field), field).flow

    FIELD.to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataarray(tmp_path / "sst.nc") as sst:
        found = analyses(sst)
        assert not sst.variable._in_memory
    for one, other in zip(found, analyses(FIELD), strict=True):
        assert one.chunks is None
        np.testing.assert_allclose(one, other, atol=1e-6)
