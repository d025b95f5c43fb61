"""A method and a test that the package has never heard of need no edit in it."""

import re
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xcausal
from tests.support import assert_same, driven, nothing_computes
from xcausal.kernels.moments import Column
from xcausal.methods.base import Method
from xcausal.methods.outputs import P_VALUE, WHOLE_MAP, Output
from xcausal.significance import SignificanceTest


class Sign(IntEnum):
    NONE = 0
    POSITIVE = 1
    NEGATIVE = 2


@dataclass(frozen=True)
class Slope(Method):
    """The slope of the target on the source's last value."""

    name = "slope"
    tests = ("fisher_z",)
    outputs = (
        Output("slope", "slope per {step}", "{rate}", strength=True),
        Output("sign", "sign of the slope", None, np.int8, combine=None, flags=Sign),
        Output("variance", "variance of each end", own_dims=(("end", 2),)),
        Output("steepest", "greatest slope", without=WHOLE_MAP, reduce="max", combine=None),
    )

    def columns(self, links):
        return Column(links.sources[0], 1), Column(links.targets[0], 0)

    def from_moments(self, moments, links, wanted):
        (xx, xy), (_, yy) = moments.covariance
        return {
            "slope": xy / xx,
            "sign": np.where(xy > 0, Sign.POSITIVE, Sign.NEGATIVE),
            "variance": np.array([xx, yy])[:, None, None, None],
            "steepest": xy / xx,
        }


class FisherZ(SignificanceTest):
    name = "fisher_z"

    def serves(self, method):
        return method.linear

    def outputs(self, method):
        found = Output("found", "cells found", dtype=np.int32, without=WHOLE_MAP, reduce="sum")
        return P_VALUE, found

    def run(self, tile, arrays):
        (xx, xy), (_, yy) = tile.moments.covariance[:2, :2]
        z = np.arctanh(xy / np.sqrt(xx * yy)) * np.sqrt(tile.moments.count - 3)
        p_value = 2 * stats.norm.sf(abs(z))
        return {"p_value": p_value, "found": p_value <= tile.alpha}


@pytest.fixture
def inputs():
    index, field = driven(coupling=0.15, member=3, cell=40)
    field[:, :, 0] = np.nan
    return index, field


def test_they_give_their_numbers_and_their_labels(inputs):
    index, field = inputs
    result = xcausal.flow(index, field, method=Slope(), test=FisherZ(), anomalies=False)
    line = stats.linregress(index[:-1], field[1:, 1, 2])
    np.testing.assert_allclose(result.slope[1, 2], line.slope)
    assert (result.slope.long_name, result.slope.units) == ("slope per month", "month-1")
    assert (result.method, result.test) == ("slope", "fisher_z")

    assert result.sign.dtype == np.int8
    assert result.sign.flag_meanings == "none positive negative"
    assert (result.sign == 1 * (result.slope > 0) + 2 * (result.slope < 0)).all()
    assert result.variance.dims == ("end", "member", "cell")
    np.testing.assert_allclose(result.variance[1, 0, 1:], field[1:, 0, 1:].var("time"))
    assert result.steepest.dims == result.found.dims == ()
    assert result.steepest == result.slope.max()
    assert 0 < result.found == (result.p_value <= 0.05).sum() < 117


@pytest.mark.parametrize("keywords", [{}, {"window": 60, "stride": 30}])
def test_they_run_lazily(inputs, keywords):
    index, field = inputs
    keywords = keywords | {"method": Slope(), "test": FisherZ()}
    with nothing_computes():
        lazy = field.chunk(time=30, cell=7).causal.flow_between(index, **keywords)
    computed, eager = lazy.compute(), field.causal.flow_between(index, **keywords)
    assert_same(computed, eager)
    assert dict(lazy.dtypes) == dict(computed.dtypes) == dict(eager.dtypes)
    assert eager.found.dims == ("direction",)
    assert (eager.found == (eager.p_value <= 0.05).sum(eager.p_value.dims[1:])).all()


def test_their_saved_result_masks_and_combines(inputs, tmp_path):
    index, field = inputs
    xcausal.flow(index, field, method=Slope(), test=FisherZ()).to_netcdf(tmp_path / "slope.nc")
    result = xr.load_dataset(tmp_path / "slope.nc")
    assert list(result.causal.masked()) == ["slope"]
    combined = result.causal.combine("member")
    np.testing.assert_allclose(combined.slope, result.slope.mean("member"))
    assert not {"sign", "steepest"} & set(combined)


def test_the_method_of_the_architecture_page_is_grangers_of_order_one(inputs):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    [code] = re.findall(r"```py\n(from .*?)```", page, re.DOTALL)
    exec(code, names := {"__name__": __name__})
    index, field = inputs
    keywords = {"given": field[:, 0, 1].rename("z"), "delay": [0, 3], "echo_guard": False}
    ours = xcausal.flow(index, field[:, 1], method=names["Slope"](), **keywords)
    theirs = xcausal.flow(index, field[:, 1], method=xcausal.Granger(order=1), **keywords)
    np.testing.assert_allclose(ours.p_value, theirs.p_value, rtol=1e-9)
    with pytest.raises(ValueError, match="one source"):
        xcausal.graph(field[:, 0, 1:4], "cell", method=names["Slope"]())
