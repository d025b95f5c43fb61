"""The effects along all the paths of a graph that was found or stated."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from graphlib import CycleError
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcausal.analysis.effect_labels import labelled, shared_fields
from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data, analyse
from xcausal.errors import check_integer
from xcausal.inputs.variables import SEASON_MONTHS
from xcausal.methods.base import MAX_LAG
from xcausal.methods.effects import Effect, PathEffects
from xcausal.methods.effects.network import Link, causal_order
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.pipeline.settings import Season, Settings, checked_lags
from xcausal.pipeline.study import Study, of_graph
from xcausal.results.layout import require, settings_of
from xcausal.results.masks import significant_links
from xcausal.timeaxis.months import consecutive_months, season_label, seasons_of

#: A source and a target, by name, and a lag.
NamedLink = tuple[Hashable, Hashable, int]


@explains_keywords
def path_effects(
    data: Data,
    links: xr.Dataset | Iterable[NamedLink],
    nodes: Hashable | None = None,
    *,
    given: Data | Sequence[Data] | None = None,
    via: Hashable | Sequence[Hashable] | None = None,
    lags: int | Sequence[int] = range(7),
    interval: float | None = 0.95,
    anomalies: bool = True,
    dim: str | None = None,
    season: Season | Sequence[Season] | None = None,
    where: xr.DataArray | None = None,
    pool: Hashable | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
    min_samples: int = 20,
) -> xr.Dataset:
    r"""The effect of every node on every other, along the paths of a graph.

    Each node is regressed on its parents alone, which gives the slopes :math:`\Phi(\tau)`. The
    effects :math:`\Psi(h)` follow as in `effect`: the sum, over all paths of :math:`h` steps, of
    the product of the slopes. They and their intervals take the graph as true and complete.

    Parameters
    ----------
    data : Dataset, DataFrame or DataArray
        The series, as in `graph`.
    links : graph result, or list of (source, target, lag)
        Of a result, the significant links are used, and those at lag 0 must have a direction. A
        method that does not scan lags, such as Liang's, gives each link at the lags that it
        tested, and each node its own past. In a list, state each node's own past too:
        ``("nino34", "nino34", 1)``. Seasonal means pair by the year in which they end.
    nodes : str, optional
        The dimension along which the series of a DataArray lie.
    given : DataArray, Dataset, or a list of them, optional
        Common drivers to hold fixed; a graph that was found with some needs them again. Every node
        is regressed on their present, and on their past as far back as the graph looks: at least
        three steps, unless all its links are at lag 0.
    via : name or list of names, optional
        Mediating nodes. The direct effect takes the paths that enter none of them.
    lags : int or sequence of int
        The steps from the push to the effect. The lags of the links are added.
    interval, anomalies, dim, season, where, pool, alpha, correction, min_samples
        As in `effect`.

    Returns
    -------
    Dataset
        The variables of `effect` on ``source``, ``target`` and ``lag``; without a path the effect
        is 0 and has no p-value. ``link_effect`` is :math:`\Phi`. A source's ``influence`` is the
        mean over the other nodes of its greatest standardized :math:`|\Psi(h)|` among the lags,
        and a target's ``susceptibility`` is the same mean over the other sources.

    References
    ----------
    Wright (1934), Ann. Math. Stat. 5, 161. Runge et al. (2015), Nat. Commun. 6, 8502.

    Examples
    --------
    >>> import xarray as xr, xcausal
    >>> sst = xcausal.tutorial.sst()
    >>> modes = xr.Dataset({name: sst.causal.index(name) for name in ("nino34", "iob")})
    >>> links = [("nino34", "nino34", 1), ("iob", "iob", 1), ("nino34", "iob", 1)]
    >>> result = xcausal.path_effects(modes, links)
    >>> (result.influence > 0).values.tolist()
    [True, False]
    """
    keywords = dict(locals())
    study = of_graph(data, nodes, given, dim)
    names, known = study.roles["source"], _numbered_links(links, study)
    listed = via if isinstance(via, list | tuple | set | np.ndarray) else [via]
    mediators = _node_numbers([] if via is None else listed, names, "via")
    roles = study.roles | {"via": [names[number] for number in mediators]}
    study = replace(study, kind="path_effects", roles=roles, pair_with=())

    # The conditions are held fixed as far back as the graph looked.
    own = {lag for _, _, lag in known}
    reach = max(own)
    if isinstance(links, xr.Dataset):
        had = links.attrs.get("given_name")
        if had and not set(had.split(", ")) <= set(", ".join(roles["given"]).split(", ")):
            raise ValueError(
                f"The graph was found given {had}, which would confound the effects. Pass the same "
                "series, under the same names, as given= here too."
            )
        reach = max(reach, settings_of(links.attrs).get("method", {}).get("tau_max", 0))
    asked = checked_lags(lags)
    method = PathEffects(
        nodes=len(names),
        links=known,
        given_lags=max(reach, Effect.min_order) if reach else 0,
        lags=tuple(sorted({*asked, *own, *range(max(asked), max(own))})),
        via=mediators,
        **shared_fields(study, keywords),
    )
    result = analyse(study, Settings.of(keywords | {"method": method}), [data, given])
    of_nodes = study.variables[: 1 if study.nodes else len(names)]
    return labelled(result, method, of_nodes, of_nodes, lags)


def _numbered_links(links: Any, study: Study) -> tuple[Link, ...]:
    """The distinct links of a graph or a list. Those at lag 0 must allow an order of the nodes."""
    if isinstance(links, xr.Dataset):
        links = _links_of_graph(links)
    names, named = study.roles["source"], []
    for link in links if isinstance(links, Iterable) else [links]:
        if not isinstance(link, tuple | list) or len(link) != 3:
            raise ValueError(
                "links must be the result of graph(), or a list of (source, target, lag) such as "
                f"[('nino34', 'iob', 1)]; it holds {link!r:.80}."
            )
        check_integer(f"The lag of the link {tuple(link)}", link[2], 0, MAX_LAG)
        named.append((link[0], link[1], int(link[2])))
    if not named:
        raise ValueError(
            "The graph has no links, so every effect is zero. State some as (source, target, lag), "
            "or find them at a higher alpha."
        )
    sources, targets, lags = zip(*named, strict=True)
    ends = (_node_numbers(each, names, "links") for each in (sources, targets))
    numbered = tuple(dict.fromkeys(zip(*ends, lags, strict=True)))
    try:
        causal_order(len(names), numbered)
    except CycleError as error:
        cycle = " → ".join(names[node] for node in error.args[1])
        raise ValueError(
            f"The links at lag 0 form a cycle: {cycle}. Drop one of them or give it a lag of 1. "
            "In PCMCIPlus, rule it out with forbidden=[(source, target, 0)]."
        ) from None

    if study.nodes is None:
        seasons = [each[0] if len(each) == 1 else None for each in map(seasons_of, study.variables)]
    elif (labels := study.coords.get(f"source_{SEASON_MONTHS}")) is not None:
        seasons = [consecutive_months(label) for label in labels.values]
    else:
        seasons = [None] * len(names)
    for source, target, lag in numbered:
        pushed, reached = seasons[source], seasons[target]
        if lag == 0 and pushed and reached and pushed[-1] - len(pushed) >= reached[-1]:
            one, other = study.names[source], study.names[target]
            raise ValueError(
                f"Seasonal means pair by the year in which they end, so at lag 0 {one!r} "
                f"({season_label(pushed)}) comes after {other!r} ({season_label(reached)}) and "
                f"cannot drive it. For the season before, write ({one!r}, {other!r}, 1)."
            )
    return numbered


def _node_numbers(labels: Iterable[Any], names: Sequence[str], keyword: str) -> tuple[int, ...]:
    """The position of each label among the nodes' names."""
    numbers, found = {name: number for number, name in enumerate(names)}, []
    for label in labels:
        if not isinstance(label, Hashable) or str(label) not in numbers:
            shown = repr(label) if isinstance(label, Hashable) else f"a {type(label).__name__}"
            raise ValueError(f"{keyword} takes the names of nodes, {list(names)}, not {shown}.")
        found.append(numbers[str(label)])
    return tuple(found)


def _links_of_graph(result: xr.Dataset) -> list[NamedLink]:
    """The significant links of a result of `graph`, each with its direction and its lag."""
    result = require(result, ["significant"], "path_effects")
    dims = result["significant"].dims
    if result.attrs.get("analysis", "graph") != "graph" or not {"source", "target"} <= set(dims):
        raise ValueError(
            "links must be the result of graph(), with its dimensions source and target, or a "
            "list of (source, target, lag)."
        )
    if others := [dim for dim in dims if dim not in ("source", "target", "lag")]:
        raise ValueError(f"links holds many graphs. Select one along {others}, with .sel().")
    result = result[[name for name in ("significant", "link", "order") if name in result]]
    if "lag" in result.coords and "lag" not in dims:
        result = result.expand_dims("lag")
    result = result.transpose("source", "target", ...).compute()
    if (name := result.attrs.get("method")) in ("correlation", "bivci"):
        raise ValueError(
            f"{name} looks at each pair alone, so its links include indirect ones and those of "
            "common drivers, and their effects would be wrong. Find the graph with "
            "method='pcmci' or 'pcmciplus', or list the links yourself."
        )
    sources, targets = (result[dim].values.tolist() for dim in ("source", "target"))
    found = significant_links(result).values

    if "lag" in result.dims:
        lags = result["lag"].values
        directed = result["link"].values == LinkMark.DIRECTED if "link" in result else lags > 0
        unsettled = [(sources[i], targets[j]) for i, j, _ in np.argwhere(found & ~directed)]
        if pairs := list({frozenset(pair): pair for pair in unsettled}.values()):
            listed = ", ".join(f"{one!r} – {other!r}" for other, one in pairs)
            raise ValueError(
                "These links at lag 0 are undirected or in conflict, and an effect needs a "
                f"direction: {listed}. Settle each by ruling out one direction, as in "
                f"PCMCIPlus(forbidden=[{(*pairs[0], 0)}]), or list the links yourself."
            )
        return [(sources[i], targets[j], lags[h]) for i, j, h in np.argwhere(found)]

    # The method tested a source's past as a whole, given the target's own. That is always kept:
    # Liang's self loop tests whether a series forgets, not whether it remembers, and the other
    # methods do not test it.
    settings = settings_of(result.attrs)
    method = settings.get("method", {})
    nearest = method.get("step", 1)
    delay = int(result["delay"]) if "delay" in result.coords else settings.get("delay", 0)
    if "tau_max" in method or isinstance(delay, list):
        raise ValueError(
            "links no longer says at which lag each link acts, as happens after strongest() or "
            "drop=True. Pass the graph with its coordinate lag or delay, or list the links."
        )
    named = []
    for j, target in enumerate(targets):
        order = method.get("order", 1)
        if order == "aic":
            order = int(result["order"].isel(target=j).fillna(1).max())
        tested = 1 if method.get("name") == "liang" else order
        named += [(target, target, nearest + lag) for lag in range(order)]
        for source in (sources[i] for i in np.flatnonzero(found[:, j]) if sources[i] != target):
            named += [(source, target, nearest + delay + lag) for lag in range(tested)]
    return named
