"""Information flow from one input to another, both ways, and among the nodes of a graph."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data, analyse
from xcausal.methods.base import Method
from xcausal.pipeline.settings import Correction, Season, Settings
from xcausal.pipeline.study import of_graph, of_pair
from xcausal.significance import SignificanceTest


@explains_keywords
def flow(
    source: Data,
    target: Data,
    *,
    given: Data | Sequence[Data] | None = None,
    method: str | Method = "liang",
    joint: bool = False,
    anomalies: bool = True,
    dim: str | None = None,
    delay: int | Sequence[int] = 0,
    season: Season | Sequence[Season] | None = None,
    where: xr.DataArray | None = None,
    pool: Hashable | None = None,
    window: int | str | None = None,
    stride: int | str = 1,
    test: str | SignificanceTest | None = None,
    n_resamples: int = 999,
    rng: int | np.random.Generator | None = None,
    echo_guard: bool = True,
    alpha: float = 0.05,
    correction: Correction | None = "fdr",
    interval: float | None = None,
    min_samples: int = 20,
) -> xr.Dataset:
    r"""How much `source` drives `target`, in every cell, with a test of significance.

    By default this is Liang's information flow, :math:`T_{x \to y} = a_x C_{yx} / C_{yy}`, where
    :math:`a_x` is the source's coefficient in a regression of the target's rate of change. Inputs
    are aligned by calendar period, and their other dimensions broadcast. Pass raw data: cycles
    and slow change are removed in each cell. The result is lazy if an input is.

    Parameters
    ----------
    source, target : DataArray, Dataset, Series or DataFrame
        Several sources add the dimension ``source``, and each is conditioned on the others.
        Several targets add ``target``.
    given : the same, or a list of them, optional
        Series to condition on. Their own flows are not reported.
    method : str or method
        ``"liang"``, ``"coarse"``, ``"pte"``, ``"granger"``, ``"transfer_entropy"``, ``"pcmci"``,
        ``"pcmciplus"``, ``"fullci"``, ``"bivci"`` or ``"correlation"``; or an instance, such as
        ``PTE(order=3)``.
    joint : bool
        Take several sources as one vector, such as the components of a wind. The flow is the sum
        of theirs, with one test and no dimension ``source``. Rotating them changes nothing.
    anomalies : bool
        Whether to remove each series' annual and daily cycles, and a polynomial in time with a
        degree for every 20 years.
    dim : str, optional
        The time dimension. By default it is the one with dates.
    delay : int or sequence of int
        Take the source this many steps earlier still; 0 is already a lead of one step.
        Conditions are not delayed. A sequence adds the dimension ``delay``.
    season : str, list of int, or a list of those, optional
        Use only the rows whose latest time lies in these months: ``"DJF"``, or ``[12, 1, 2]``.
        A list of seasons, ``["DJF", "JJA"]``, adds the dimension ``season``.
    where : boolean DataArray, optional
        Use only the rows at whose latest time this is true. It may vary in time and in space.
    pool : str, optional
        A dimension, such as ensemble members, whose rows form one sample.
    window, stride : int or str, optional
        Estimate in sliding windows of this length, this far apart: numbers of time steps, or
        durations such as ``"20Y"``.
    test : str, optional
        ``"robust"``, the default wherever it serves, allows for memory and for uneven variance.
        ``"analytic"`` is the papers' test. ``"phase"``, ``"yearly_phase"``, ``"shift"`` and
        ``"iaaft"`` compare with surrogates.
    n_resamples : int
        The number of surrogates, permutations or bootstrap samples, for the tests that draw any.
    rng : int or numpy.random.Generator, optional
        Their seed. The one in use is recorded as the attribute ``seed``.
    echo_guard : bool
        Whether a link must exceed the echo that time means and noise make of a same-step
        association. ``unguarded_p_value`` keeps the test's own p-value. No estimate changes.
    alpha : float
        The level of the mask ``significant``.
    correction : {"fdr", "area", "max", "cluster", None}
        How the mask allows for testing many cells. ``"fdr"`` controls the false discovery rate.
        The others compare the map with those from surrogates of the index, by its significant
        area, its strongest cell or its heaviest patch, and add ``field_p_value``.
    interval : float, optional
        A confidence level, such as 0.95. It adds ``NAME_lower``, ``NAME_upper`` and ``NAME_error``
        for ``flow``, ``normalized_flow`` and ``coefficient``, as far as a linear method has them.
    min_samples : int
        A cell with fewer complete rows gets NaN and status 2.

    Returns
    -------
    Dataset
        ``flow``, ``p_value``, ``significant``, ``n_samples``, ``status``, ``caution``, and what
        the method adds.

    References
    ----------
    Liang (2014), Phys. Rev. E 90, 052150.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = xcausal.flow(ocean.driver, ocean.sst)
    >>> bool(result.significant.sel(lat=0, lon=220, method="nearest"))
    True
    """
    settings = Settings.of(locals())
    study = of_pair(source, target, given, dim, both_ways=False, joint=joint)
    return analyse(study, settings, [source, target, given])


@explains_keywords
def flow_between(
    data: Data,
    other: Data,
    *,
    given: Data | Sequence[Data] | None = None,
    method: str | Method = "liang",
    anomalies: bool = True,
    dim: str | None = None,
    delay: int | Sequence[int] = 0,
    season: Season | Sequence[Season] | None = None,
    where: xr.DataArray | None = None,
    pool: Hashable | None = None,
    window: int | str | None = None,
    stride: int | str = 1,
    test: str | SignificanceTest | None = None,
    n_resamples: int = 999,
    rng: int | np.random.Generator | None = None,
    echo_guard: bool = True,
    alpha: float = 0.05,
    correction: Correction | None = "fdr",
    interval: float | None = None,
    min_samples: int = 20,
) -> xr.Dataset:
    r"""The flow from `other` to `data` and back, from one reading of the data.

    The two lie along ``direction``, as ``"from"`` and ``"to"``; each equals the `flow` of that
    direction, whose keywords these are, but for ``joint``.
    The coordinates ``source_name`` and ``target_name`` say
    who is who. With Datasets, ``source`` runs over the variables of `other` and ``target`` over
    those of `data`, in both directions. The result also holds ``directionality``,

    .. math:: (|T_\text{from}| - |T_\text{to}|) \, / \, (|T_\text{from}| + |T_\text{to}|).

    References
    ----------
    Liang (2014), Phys. Rev. E 90, 052150.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> xcausal.flow_between(ocean.sst, ocean.driver).source_name.values.tolist()
    ['driver', 'sst']
    """
    settings = Settings.of(locals())
    return analyse(of_pair(other, data, given, dim, both_ways=True), settings, [data, other, given])


@explains_keywords
def graph(
    data: Data,
    nodes: Hashable | None = None,
    *,
    given: Data | Sequence[Data] | None = None,
    method: str | Method = "liang",
    anomalies: bool = True,
    dim: str | None = None,
    delay: int | Sequence[int] = 0,
    season: Season | Sequence[Season] | None = None,
    where: xr.DataArray | None = None,
    pool: Hashable | None = None,
    window: int | str | None = None,
    stride: int | str = 1,
    test: str | SignificanceTest | None = None,
    n_resamples: int = 999,
    rng: int | np.random.Generator | None = None,
    echo_guard: bool = True,
    alpha: float = 0.05,
    correction: Correction | None = "fdr",
    interval: float | None = None,
    min_samples: int = 20,
) -> xr.Dataset:
    r"""Every link among a Dataset's variables, or along the dimension `nodes` of a DataArray.

    The links lie on ``source`` and ``target``, each conditioned on all the other nodes; by default
    :math:`T_{j \to i} = a_{ij} C_{ij} / C_{ii}`. Further dimensions give one graph per cell. The
    diagonal holds the self loops, or NaN for a method that has none, and is a family of its own
    under a correction. The keywords are those of `flow`.

    References
    ----------
    Liang (2021), Entropy 23, 679.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> xcausal.graph(ocean[["driver", "sst"]]).flow.dims
    ('source', 'target', 'lat', 'lon')
    """
    settings = Settings.of(locals())
    return analyse(of_graph(data, nodes, given, dim), settings, [data, given])
