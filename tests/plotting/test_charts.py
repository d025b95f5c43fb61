from itertools import combinations

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.patches import Circle

from tests.plotting.examples import arrows, filled, legend, result, touching_texts
from xcausal.plotting import plot

NODES = ["a", "b", "c"]


def words(ax):
    return {text.get_text(): text for text in ax.texts}


def significant_points(ax):
    lines = [line.get_xydata() for line in ax.lines if line.get_gid() == "significance"]
    return [line[np.isfinite(line).all(1)].tolist() for line in lines]


def test_a_graph_has_an_arrow_for_each_significant_link():
    flow = filled([[-2, 0.9, 0.1], [-0.6, 0.2, 0], [0, 0, np.nan]], source=NODES, target=NODES)
    ax = plot(result(flow).isel(target=[2, 0, 1]))
    drawn, texts = arrows(ax), words(ax)
    assert set(drawn) == {"a → a", "a → b", "b → a"}
    assert set(texts) == {*NODES, "−2.0", "0.90", "−0.60"}
    assert drawn["a → b"].get_linewidth() > drawn["b → a"].get_linewidth()
    red, _, blue, _ = drawn["a → b"].get_edgecolor()
    assert red > blue
    head = drawn["a → b"].get_path().vertices[-2]
    assert min(NODES, key=lambda name: np.hypot(*(head - texts[name].get_position()))) == "b"
    assert len(arrows(plot(result(flow), significance=None))) == 8


def test_a_graph_names_its_lags_strongest_first_and_gives_lag_0_no_direction():
    flow = filled(0.0, source=NODES, target=NODES, lag=[0, 1, 2, 3]).copy()
    flow.loc["a", "b"] = [0, 0.6, 0, -0.8]
    flow.loc["b", "c", 0] = flow.loc["c", "b", 0] = 0.7
    ax = plot(result(flow))
    assert set(arrows(ax)) == {"a → b", "b — c"}
    assert {"−0.80\nlag 3, 1", "0.70\nlag 0"} <= set(words(ax))


def short_pair():
    names = ["nino34", "soi", "dmi", "pdo", "GMST"]
    flow = filled(np.eye(5)[..., None], source=names, target=names, lag=[1, 2, 3]).copy()
    flow.loc["nino34", "soi", 1], flow.loc["soi", "nino34", 1] = -0.6, -0.9
    return result(flow)


def noise(count, **lags):
    flow = filled(source=range(count), target=range(count), **lags)
    return result(flow, abs(flow) > 0.6 * (count > 3))


@pytest.mark.parametrize(
    "make",
    [short_pair, lambda: noise(2, lag=[1, 2]), lambda: noise(3), lambda: noise(7)],
    ids=["short pair", "two", "three", "seven"],
)
def test_a_graphs_labels_clear_each_other_the_nodes_and_most_of_each_arrow(make):
    ax = plot(make())
    ax.figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in ax.texts if each.get_bbox_patch()]
    assert len(boxes) > 1
    point = ax.figure.dpi / 72
    assert not any(a.padded(4 * point).overlaps(b) for a, b in combinations(boxes, 2))
    for node in (each for each in ax.patches if isinstance(each, Circle)):
        outline = node.get_transform().transform_path(node.get_path())
        assert not any(outline.intersects_bbox(box) for box in boxes)
    for arrow in arrows(ax).values():
        course = ax.transData.transform(arrow.get_path().vertices)
        assert sum(box.count_contains(course) for box in boxes) < 0.4 * len(course)


@pytest.mark.parametrize("count", [2, 30])
def test_a_graph_may_be_empty_or_crowded(count):
    flow = filled(source=range(count), target=range(count))
    assert not arrows(plot(result(flow, False)))
    assert len(arrows(plot(result(flow, flow > 1)))) == (flow > 1).sum()


def test_a_large_graph_is_a_matrix_whose_self_links_do_not_set_the_scale():
    flow = filled(source=range(31), target=range(31)) + 50 * np.eye(31)
    ax = plot(result(flow, analysis="graph"))
    assert ax.collections[0].norm.vmax < 2
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("source", "target")
    assert np.array_equal(ax.collections[0].get_array(), flow)


def test_lag_functions_have_a_curve_for_each_source():
    flow = filled([[0.1, 0.9, 0.2], [-0.7, 0, 0]], source=["dmi", "tna"], lag=[1, 2, 3])
    ax = plot(result(flow))
    assert significant_points(ax) == [[[2, 0.9]], [[1, -0.7]]]
    assert legend(ax)[:3] == ["DMI → SST", "TNA → SST", "p ≤ 0.05"]
    assert plot(result(filled(source=NODES, target=NODES, lag=[1, 2])), x="lag").shape == (3,)


def test_windows_lie_on_a_date_axis():
    dates = pd.date_range("1990", periods=60, freq="MS")
    ax = plot(result(filled(np.arange(60) == 12, window=dates)))
    assert significant_points(ax) == [[[mdates.date2num(dates[12]), 1]]]
    assert "1992" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize(("freq", "label"), [("YS", "520"), ("D", "0500-01-16")])
def test_windows_in_a_model_calendar_need_no_other_library(freq, label):
    dates = xr.date_range("0500", periods=60, freq=freq, calendar="360_day", use_cftime=True)
    ax = plot(result(filled(window=dates)))
    assert label in [each.get_text() for each in ax.get_xticklabels()]


def test_one_number_is_a_bar_and_its_standard_error_is_no_interval():
    ax = plot(result(xr.DataArray(0.7)))
    assert [bar.get_width() for bar in ax.patches] == [0.7]
    assert not ax.collections
    assert ax.get_title() == "Niño4 → SST"
    assert " no estimate" in words(plot(result(xr.DataArray(np.nan))))


@pytest.mark.parametrize("size", [1e-4, 1, 1e5])
def test_the_numbers_under_bars_with_long_names_do_not_touch(size):
    names = [f"a station with a very long name {i}" for i in range(3)]
    assert not touching_texts(plot(size * filled([-3, 8, 0.5], name=names)).figure)


def effects():
    total = filled([0.9, 0.8, 0.7], lag=[0, 1, 2])
    parts = {"effect": total, "direct_effect": total / 2, "baseline_skill": total / 4}
    for name, words in (("effect", "total"), ("direct_effect", "direct")):
        parts[name] = parts[name].assign_attrs(long_name=f"{words} effect (K per K)")
    masks = {"significant": total > 0.75, "direct_significant": total > 0.85}
    bounds = {"effect_lower": total - 0.1, "effect_upper": total + 0.1}
    return xr.Dataset(parts | masks | bounds, attrs={"alpha": 0.05})


def test_each_variable_of_a_list_has_its_own_curve_and_marks():
    ax = plot(effects(), ["effect", "direct_effect"])
    assert significant_points(ax) == [[[0, 0.9], [1, 0.8]], [[0, 0.45]]]
    assert legend(ax) == ["total effect", "direct effect", "p ≤ 0.05", "p > 0.05", "interval"]
    assert ax.get_ylabel() == "effect (K per K)"


def test_an_untested_variable_in_a_list_is_neither_marked_nor_hidden():
    ax = plot(effects(), ["baseline_skill", "effect"], significance="mask")
    assert ax.lines[0].get_ydata().tolist() == [0.225, 0.2, 0.175]
    assert significant_points(ax) == [[[0, 0.9], [1, 0.8]]]
    bars = plot(effects().sel(lag=0), ["baseline_skill", "effect"]).patches
    assert [len(set(bar.get_facecolor()[:3])) == 1 for bar in bars] == [True, False]


def test_variables_in_other_units_are_refused():
    with pytest.raises(ValueError, match="cannot share a scale"):
        plot(result(filled(lag=[1, 2])), ["flow", "status"])


def at_stations(count, delays):
    flow = filled(station=range(count), delay=range(delays))
    lat, lon = np.random.default_rng(0).uniform(10, 40, (2, count))
    return result(flow.assign_coords(lat=("station", lat), lon=("station", lon)))


def test_stations_with_many_delays_are_one_chart_or_are_refused():
    assert len(significant_points(plot(at_stations(3, 30)))) == 3
    table = at_stations(20, 30)
    assert np.array_equal(plot(table).collections[0].get_array(), table.flow)
    with pytest.raises(ValueError, match=r"isel\(delay=0\)"):
        plot(at_stations(200, 30))
    assert hasattr(plot(at_stations(200, 30).isel(delay=0)), "projection")


@pytest.mark.parametrize("dim", ["member", "lag"], ids=["bars", "curve"])
def test_the_legend_explains_the_marks_that_are_drawn(dim):
    mixed = result(filled([0.9, 0.1], **{dim: [1, 2]}))
    assert legend(plot(mixed)) == ["p ≤ 0.05", "p > 0.05"]
    assert legend(plot(mixed, significance="mask")) == ["p ≤ 0.05"]
    assert legend(plot(result(filled([0.1, 0.1], **{dim: [1, 2]})))) == ["p > 0.05"]


def test_directions_between_namesakes_can_be_told_apart():
    both = result(filled([0.9, 0.1], direction=["from", "to"])).assign_coords(
        source_name=("direction", ["sst", "sst"]), target_name=("direction", ["sst", "sst"])
    )
    drawn = [label.get_text() for label in plot(both).get_yticklabels()]
    assert drawn == ["SST → SST (from)", "SST → SST (to)"]


def test_directions_are_bars_that_are_filled_when_significant():
    both = result(filled([0.9, 0.1], direction=["from", "to"])).assign_coords(
        source_name=("direction", ["dmi", "rain"]), target_name=("direction", ["rain", "dmi"])
    )
    ax = plot(both)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["DMI → rain", "rain → DMI"]
    assert [bar.get_facecolor() == (1, 1, 1, 1) for bar in ax.patches] == [False, True]


def test_a_zonal_mean_has_neither_marks_nor_errors():
    flows = result(filled(lat=[30, 0, -30], lon=[0, 10]))
    ax = plot(flows.mean("lon", keep_attrs=True))
    assert ax.lines[0].get_ydata().tolist() == flows.flow.mean("lon").values[::-1].tolist()
    assert "30°S" in [label.get_text() for label in ax.get_xticklabels()]
    assert legend(ax) == []
    assert not ax.collections


def test_a_section_has_pressure_falling_upwards():
    flow = filled(0.0, lat=[-30, 0, 30], plev=[1000, 850, 500, 200]).copy()
    flow.plev.attrs["units"] = "hPa"
    flow.loc[30, 850] = 1
    ax = plot(result(flow))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("latitude", "plev (hPa)")
    assert ax.yaxis_inverted()
    assert ax.collections[-1].get_offsets().tolist() == [[30, 850]]


def test_a_line_across_the_dateline_is_unbroken():
    ax = plot(filled([3, 4, 1, 2], lon=[-180, -170, 160, 170]))
    assert ax.lines[0].get_xydata().tolist() == [[160, 1], [170, 2], [180, 3], [190, 4]]


@pytest.mark.parametrize(("place", "along"), [({"lat": 0}, "longitude"), ({"lon": 0}, "latitude")])
def test_one_parallel_or_meridian_is_a_chart(place, along):
    flows = result(filled(lag=range(12), lat=[-10, 0, 10], lon=[0, 10, 20, 30])).sel(place)
    assert plot(flows.sel(lag=1)).get_xlabel() == along
    section = plot(flows)
    assert along in (section.get_xlabel(), section.get_ylabel())
    assert section.collections[0].get_array().size == flows.flow.size
