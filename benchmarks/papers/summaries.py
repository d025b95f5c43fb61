"""From results over many members to the cells of a table."""

import xarray as xr


def link(graph, source, target):
    return graph.sel(source=source, target=target, drop=True)


def every(system, steps):
    return system.isel(time=slice(None, None, steps))


def sweep(measure, **settings):
    """The results of `measure` for each value of one setting, along a dimension of its name."""
    ((name, values),) = settings.items()
    return xr.concat([measure(value) for value in values], name).assign_coords({name: list(values)})


def number(value, digits=3):
    return f"{float(value):z.{digits}f}".replace("-", "−")


def p_value(value):
    return "< 0.001" if value < 0.0005 else number(value)


def spread(values, digits=3):
    """The mean and standard deviation over members."""
    return f"{number(values.mean(), digits)} ± {number(values.std(), digits)}"


def size(values):
    """The median size over members."""
    return number(abs(values).median())


def percent(flags):
    return number(100 * flags.mean(), 1)


def draw_sizes(ax, flows, title):
    """The median size of each labelled flow against coupling, and its middle half shaded."""
    for label, flow in flows.items():
        low, median, high = abs(flow).quantile([0.25, 0.5, 0.75], "member")
        ax.plot(flow.coupling, median, label=label)
        ax.fill_between(flow.coupling, low, high, alpha=0.2, linewidth=0)
    ax.set(title=title, xlabel="coupling ε", ylabel="|flow|")
    ax.label_outer()
