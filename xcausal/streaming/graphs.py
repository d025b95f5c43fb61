"""The few things that dask's arrays cannot say, written as tasks of `dask.task_spec`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef

from xcausal.streaming.schedulers import Kind, scheduler_kind

Key: TypeAlias = Any


def block_keys(array: da.Array) -> list[Key]:
    """The keys of an array's blocks, the last axis running fastest."""
    return list(flatten(array.__dask_keys__()))


def _aliases(name: str, array: da.Array) -> dict[Key, Alias]:
    return {(name, *key[1:]): Alias((name, *key[1:]), key) for key in block_keys(array)}


def decided_late(
    build: Callable[[Kind], da.Array], inputs: Sequence[da.Array], name: str, like: da.Array
) -> da.Array:
    """The array that `build` makes from `inputs` for the scheduler that comes to compute it.

    It has the chunks and the type of `like`.
    """
    known = {layer for each in inputs for layer in each.dask.layers}

    def tasks_for(kind: Kind) -> dict[Key, Any]:
        array = build(kind)
        new = (layer for label, layer in array.dask.layers.items() if label not in known)
        return {key: task for layer in new for key, task in layer.items()} | _aliases(name, array)

    graph = HighLevelGraph.from_collections(name, _LateLayer(tasks_for), inputs)  # type: ignore[arg-type]
    return da.Array(graph, name, like.chunks, meta=like)


class _LateLayer(Layer):
    """Tasks that are made when dask first asks for them, for the scheduler that is then in use."""

    def __init__(self, tasks_for: Callable[[Kind], Mapping[Key, Any]]) -> None:
        super().__init__()
        self._tasks_for = cache(tasks_for)

    def __getitem__(self, key: Key) -> Any:
        return self._tasks_for(scheduler_kind())[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._tasks_for(scheduler_kind()))

    def __len__(self) -> int:
        return len(self._tasks_for(scheduler_kind()))

    @property
    def has_legacy_tasks(self) -> bool:  # type: ignore[override]
        """As dask's own, but not remembered from one scheduler to the next."""
        return not all(isinstance(task, GraphNode) for task in self.values())

    def get_output_keys(self) -> Any:
        return self.keys()

    def is_materialized(self) -> bool:
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        # Unless it goes to the present cluster, nobody knows what will run it.
        kind: Kind = "cluster" if scheduler_kind() == "cluster" else "other"
        return MaterializedLayer, (self._tasks_for(kind), self.annotations)


def read_again(array: da.Array, after: Delayed, shared: str) -> da.Array:
    """The array from copies of its tasks, which wait until `after` is done.

    Then its blocks need not be held from an earlier use. Tasks whose names start with `shared` are
    not copied. `dask.graph_manipulation.bind` is meant for this, but does not copy what lies behind
    a slice, a concatenation or a rechunk.
    """
    tasks = dict(dask.optimize(array)[0].dask)
    if not all(isinstance(task, GraphNode) for task in tasks.values()):
        return array  # dask's optimizations are switched off

    def renamed(key: Key) -> Key:
        return (renamed(key[0]), *key[1:]) if isinstance(key, tuple) else f"{key}-{after.key}"

    copies: dict[Key, GraphNode] = {}
    pending = block_keys(array)
    while pending:
        if (new := renamed(key := pending.pop())) in copies:
            continue
        needs = [each for each in tasks[key].dependencies if not str(each).startswith(shared)]
        copy = tasks[key].substitute({each: renamed(each) for each in needs}, key=new)
        if isinstance(copy, Task) and all(isinstance(tasks[each], DataNode) for each in needs):
            copies |= _in_turn(copy, after)
        else:
            copies[new] = copy
        pending += needs
    graph = HighLevelGraph.from_collections(renamed(array.name), copies, [array, after])  # type: ignore[arg-type, list-item]
    return da.Array(graph, renamed(array.name), array.chunks, meta=array)


def made_after(after: Delayed, make: Callable[..., Any], name: str, like: da.Array) -> da.Array:
    """An array like `like`, whose block at each place is ``make(after, place)``."""
    tasks: dict[Key, GraphNode] = {}
    for place in np.ndindex(like.numblocks):
        tasks |= _in_turn(Task((name, *place), make, TaskRef(after.key), place), after)
    graph = HighLevelGraph.from_collections(name, tasks, [after])  # type: ignore[arg-type, list-item]
    return da.Array(graph, name, like.chunks, meta=like)


def _in_turn(task: Task, after: Delayed) -> dict[Key, GraphNode]:
    """The task, waiting for `after`, and for an empty task of its own.

    dask's threads run first what became possible last. Without the empty task, all that waited
    would come before anything else that their users need, and stay in memory until then.
    """
    turn = f"xcausal-turn-{tokenize(task.key)}"
    waiting = Task(task.key, first, task, TaskRef(after.key), TaskRef(turn))
    return {task.key: waiting, turn: Task(turn, first, None)}


def first(value: Any, *_: Any) -> Any:
    """The work of a task that hands on a value once some other tasks are done."""
    return value


def sealed(result: xr.Dataset) -> xr.Dataset:
    """The result, in a form that every entry point of dask can compute.

    `dask.compute` fuses a variable into another that is made from it, as ``significant`` is from
    ``p_value``, and then misses it. So each lazy variable ends in a layer that cannot be fused.
    """
    if not any(each.chunks is not None for each in result.variables.values()):
        return result
    result = result.copy(deep=False)
    for variable in result.variables.values():
        if variable.chunks is not None and isinstance(array := variable.data, da.Array):
            # dask joins the names of fused tasks, and tells long ones apart by four digits alone.
            name = f"result-{tokenize(array.name)}"
            graph = HighLevelGraph.from_collections(name, _aliases(name, array), [array])  # type: ignore[arg-type, list-item]
            variable.data = da.Array(graph, name, array.chunks, meta=array)
    return result
