"""A result that a release has saved opens in every later one. These files are never rewritten."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xcausal

HERE = Path(__file__).parent


@pytest.fixture
def maps():
    """`flow_between` of two simulated members and their driver, with `effective` and FDR."""
    return xr.load_dataset(HERE / "format-1-maps.nc")


def test_it_opens_whole(maps):
    assert maps.attrs["xcausal_format"] == 1
    assert json.loads(maps.attrs["settings"])["test"] == "effective"
    assert maps.flow.dims == ("direction", "member", "lat", "lon")
    assert maps.significant.dtype == bool
    assert maps.causal.masked().flow.count() == maps.significant.sum() > 0


def test_it_takes_a_new_mask(maps):
    again = maps.causal.with_significance(correction="fdr", over=["member", "lat", "lon"])
    np.testing.assert_allclose(again.adjusted_p_value, maps.adjusted_p_value)
    assert maps.causal.with_significance(0.01).significant.equals(maps.p_value <= 0.01)


def test_it_combines_and_plots(maps):
    combined = maps.causal.combine("member")
    np.testing.assert_allclose(combined.flow, maps.flow.mean("member"))
    axes = np.ravel(combined.causal.plot())
    assert "driver → SST" in "".join(map(axes[0].get_title, ("left", "center")))
    axes[0].figure.canvas.draw()
    plt.close("all")


def test_a_graph_keeps_its_links_and_its_families():
    graph = xr.load_dataset(HERE / "format-1-graph.nc")
    again = xcausal.with_significance(graph, correction="fdr")
    np.testing.assert_allclose(again.adjusted_p_value, graph.adjusted_p_value)
    assert graph.causal.to_networkx().number_of_edges() == graph.significant.sum() > 0
    graph.causal.plot().figure.canvas.draw()
    plt.close("all")
