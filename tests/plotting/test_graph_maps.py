import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle
from matplotlib.path import Path

import xcausal
from tests.plotting.examples import arrows, filled, globe, legend, result, touching_texts
from xcausal.plotting import plot

DEGREES = ccrs.PlateCarree()


def network(places, links):
    """A graph of nodes {name: (lon, lat)} and links {(source, target, lag): (flow, mark)}."""
    flow = filled(0.0, source=list(places), target=list(places), lag=[0, 1, 2]).copy()
    marks = flow.astype("int8")
    for (source, target, lag), (value, mark) in links.items():
        flow.loc[source, target, lag], marks.loc[source, target, lag] = value, mark
        if lag == 0:
            flow.loc[target, source, 0], marks.loc[target, source, 0] = value, max(mark, 2)
    lon, lat = np.transpose(list(places.values()))
    graph = result(flow, marks.isin([1, 3, 4])).assign(link=marks)
    return graph.assign_coords(source_lon=("source", lon), source_lat=("source", lat))


def on_globe(ax, points):
    lon, lat, _ = DEGREES.transform_points(ax.projection, *np.transpose(points)).T
    return lon % 360, lat


def course(ax, name):
    """The path that an arrow was given, which ends at its head."""
    return arrows(ax)[name]._path_original


PACIFIC = network({"west": (150, 0), "east": (-110, 10)}, {("west", "east", 2): (0.7, 1)})


@pytest.mark.parametrize(
    ("projection", "pieces"), [(ccrs.Robinson(180), 1), (ccrs.Robinson(0), 2), (DEGREES, 2)]
)
def test_an_arrow_takes_the_short_way_across_the_dateline(projection, pieces):
    ax = plot(PACIFIC, projection=projection)
    nodes = on_globe(ax, [each.center for each in ax.patches if isinstance(each, Circle)])
    np.testing.assert_allclose(nodes, [[150, 250], [0, 10]], atol=1e-3)
    path = course(ax, "west → east")
    lon, _ = on_globe(ax, path.vertices)
    assert 150 < lon[0] < lon[-1] < 250
    assert (np.diff(lon) > 0).all()
    assert (path.codes == Path.MOVETO).sum() == pieces
    assert {"west", "east", "0.70\nlag 2"} <= {each.get_text() for each in ax.texts}


def test_an_arrow_crosses_a_polar_map_rather_than_circle_it():
    graph = network({"a": (0, 70), "b": (175, 70)}, {("a", "b", 1): (0.7, 1)})
    ax = plot(graph, projection=ccrs.NorthPolarStereo())
    assert on_globe(ax, course(ax, "a → b").vertices)[1].max() > 80


def test_an_arrow_passes_around_a_node_that_lies_in_its_way():
    places = {"a": (100, 0), "c": (220, 0)} | {f"b{i}": (160, 6 * i) for i in range(3)}
    ax = plot(network(places, {("a", "c", 1): (0.7, 1)}), projection=ccrs.Robinson(180))
    points = course(ax, "a → c").vertices
    for node in (each for each in ax.patches if isinstance(each, Circle)):
        assert np.hypot(*(points - node.center).T).min() > node.radius


@pytest.mark.parametrize("projection", [None, DEGREES], ids=["ring", "map"])
def test_directed_undirected_and_conflicting_links_differ(projection):
    places = {"a": (0, 0), "b": (30, 0), "c": (30, 30), "d": (0, 30)}
    links = {("b", "a", 0): (0.6, 1), ("b", "c", 0): (0.6, 3), ("c", "d", 0): (0.6, 4)}
    ax = plot(network(places, links), projection=projection)
    looks = {
        name: (type(each.get_arrowstyle()).__name__, (course(ax, name).codes == 1).sum() > 3)
        for name, each in arrows(ax).items()
    }
    assert looks == {
        "b → a": ("CurveFilledB", False),
        "b — c": ("Curve", False),
        "c × d": ("Curve", True),
    }
    assert legend(ax) == ["p ≤ 0.05", "undirected", "conflicting directions"]


def test_a_graph_lies_over_a_map_and_leaves_it_as_it_was():
    ax = plot(result(globe(20), source="dmi"))
    before = ax.get_extent(), ax.get_title(), len(ax.collections)
    assert plot(PACIFIC.assign_attrs(alpha=0.01), ax=ax) is ax
    assert (ax.get_extent(), ax.get_title(), len(ax.collections)) == before
    assert list(arrows(ax)) == ["west → east"]
    assert legend(ax) == ["p ≤ 0.05", "p ≤ 0.01"]
    field, graph = (each._colorbar for each in ax.figure.axes[1:])
    assert field.cmap != graph.cmap
    assert not touching_texts(ax.figure)


def test_a_subfigure_holds_a_map_and_a_graph_over_it():
    figure = plt.figure(figsize=(7, 12), layout="constrained")
    ax = figure.subfigures(2)[1].subplots(subplot_kw={"projection": ccrs.Robinson(180)})
    plot(result(globe(20)), ax=ax, add_legend=True)
    plot(PACIFIC, ax=ax)
    assert list(arrows(ax)) == ["west → east"]
    assert legend(ax) == ["p ≤ 0.05"]
    assert not touching_texts(figure)


def test_nodes_without_a_position_are_named_and_the_advice_works():
    with pytest.raises(ValueError, match=r"\['east'\] have none"):
        plot(PACIFIC.assign_coords(source_lat=("source", [0, np.nan])), projection=DEGREES)
    bare, ax = PACIFIC.reset_coords(drop=True), plt.axes(projection=DEGREES)
    with pytest.raises(ValueError, match=r"assign_coords\(source_lat="):
        plot(bare, ax=ax)
    placed = bare.assign_coords(source_lat=("source", [0, 5]), source_lon=("source", [0, 20]))
    assert list(arrows(plot(placed, ax=ax))) == ["west → east"]


def test_a_node_off_the_map_is_reported():
    with pytest.warns(xcausal.CausalWarning, match=r"nodes \['east'\]"):
        ax = plot(PACIFIC, projection=ccrs.Orthographic(120))
    assert not arrows(ax)
    (node,) = (each.center for each in ax.patches if isinstance(each, Circle))
    np.testing.assert_allclose(on_globe(ax, [node]), [[150], [0]], atol=1e-3)


def test_named_boxes_know_where_they_lie():
    boxes = xcausal.tutorial.sst().causal.index(["nino34", "iob", "tna"])
    graph = boxes.causal.graph("region")
    assert not hasattr(plot(graph), "projection")
    ax = plot(graph, projection=ccrs.Robinson(180))
    lon, _ = on_globe(ax, [each.center for each in ax.patches if isinstance(each, Circle)])
    assert lon[:2] == pytest.approx([215, 70], abs=3)
    assert "Niño3.4 → IOB" in arrows(ax)
    assert not touching_texts(ax.figure)


def test_nodes_in_one_place_are_both_seen():
    places = {"a": (150, 0), "b": (150, 0), "c": (190, 10)}
    ax = plot(network(places, {("a", "b", 1): (0.7, 1)}), projection=ccrs.PlateCarree(180))
    a, b, _ = (each for each in ax.patches if isinstance(each, Circle))
    assert 2 * a.radius < np.hypot(*np.subtract(a.center, b.center)) < 3 * a.radius
    assert list(arrows(ax)) == ["a → b"]
    assert not touching_texts(ax.figure)


def test_the_legend_is_true_of_reversed_links_and_of_those_without_a_coefficient():
    places = {"a": (0, 0), "b": (30, 0), "c": (30, 30)}
    graph = network(places, {("b", "a", 0): (0.6, 1), ("b", "c", 0): (0.6, 3)})
    assert legend(plot(graph.sel(source="a", lag=0))) == ["no link this way"]
    graph["coefficient"] = graph.flow.where(graph.link == 1)
    assert legend(plot(graph, "coefficient"))[-1] == "links without a direction not drawn"


def test_on_the_users_axes_the_legend_lies_below_and_explains_dashes_unasked():
    figure, axes = plt.subplots(2, subplot_kw={"projection": DEGREES}, layout="constrained")
    plot(result(globe(30)), ax=axes[0], add_legend=True)
    plot(network({"a": (0, 0), "b": (60, 0)}, {("a", "b", 0): (0.6, 4)}), ax=axes[1])
    assert legend(axes[0]) == ["p ≤ 0.05", "conflicting directions"]
    assert not touching_texts(figure)
    assert figure.legends[0].get_window_extent().y1 < min(ax.bbox.y0 for ax in figure.axes)


def test_a_view_without_any_node_is_an_empty_map():
    graph = network({"a": (100, 0), "b": (130, 0)}, {("a", "b", 1): (0.6, 1)})
    with pytest.warns(xcausal.CausalWarning, match="does not show"):
        ax = plot(graph, projection=DEGREES, xlim=(0, 10), ylim=(40, 50))
    ax.figure.canvas.draw()
    assert not arrows(ax)


def test_a_large_network_shows_its_strongest_links_and_says_so():
    flow = filled(source=range(300), target=range(300))
    lat, lon = np.random.default_rng(1).uniform(-40, 40, (2, 300))
    graph = result(flow, True).assign_coords(source_lat=("source", lat), source_lon=("source", lon))
    ax = plot(graph, projection=DEGREES)
    sizes = np.abs(flow.values) * (1 - np.eye(300))
    strongest = np.argwhere(sizes >= np.sort(sizes, axis=None)[-200])
    assert set(arrows(ax)) == {f"{source} → {target}" for source, target in strongest}
    assert "the 200 strongest of 89,700 links" in legend(ax)
    assert not ax.texts
