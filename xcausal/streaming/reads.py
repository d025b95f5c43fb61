"""Read files in other blocks than they were opened with.

A file without chunks of its own is opened as one block, however large. `rechunk` comes too late,
since it reads that block whole. So the tasks that follow each read, which must be selections or
arithmetic, are run again on a dask array of smaller reads. A compressed file is often opened with
a task for each map, and those are joined, since a long record's graph would outweigh its tiles.
"""

import math
import operator
from collections.abc import Sequence
from functools import cache
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Alias, DataNode, Task, TaskRef

from xcausal.streaming.chunking import steps_per_block, tile_bytes
from xcausal.streaming.graphs import Key, block_keys

#: Functions on blocks that do the same, lazily, when they are given dask arrays. So do ufuncs.
_LAZY_IN_DASK = ("getitem", "_getitem", "astype")
_LAZY_IN_NUMPY = (np.where, np.transpose)


def with_workable_reads(array: da.Array, stored: Sequence[int] | None) -> tuple[da.Array, int]:
    """The array from reads of a workable size if that can be, and the bytes of its largest block.

    `stored` is the shape of the chunks that its files unpack whole, if they have any.
    """
    tasks = dict(array.dask)
    largest = math.prod(array.chunksize) * array.dtype.itemsize
    reads, is_too_large = {}, False
    for key, task in tasks.items():
        if isinstance(task, Task) and task.func is da.core.getter and len(task.args) == 2:
            reference, region = (_value(each) for each in task.args)
            if isinstance(reference, TaskRef) and hasattr(_value(tasks[reference.key]), "shape"):
                source, shape = _value(tasks[reference.key]), [s.stop - s.start for s in region]
                block = _smaller_block(shape, source, stored)
                reads[key] = reference.key, source, region, block or shape
                is_too_large |= block is not None
                largest = max(largest, math.prod(shape) * source.dtype.itemsize)
    layers = array.dask.layers.values()
    annotations = {
        k: v for each in layers for k, v in (each.annotations or {}).items() if not callable(v)
    }
    if not is_too_large:
        with dask.annotate(**annotations):  # such as retries=
            return _joined(array, tasks, reads), largest

    @cache
    def replayed(key: Key) -> Any:
        if key in reads:
            name, source, region, block = reads[key]
            meta = np.empty((0,) * len(block), source.dtype)
            return da.from_array(source, block, f"read-{tokenize(name, block)}", meta=meta)[region]
        task = _value(tasks[key])
        if isinstance(task, np.ndarray) or isinstance(tasks[key], DataNode):
            return task
        if (target := _alias_of(task)) is not None:
            return replayed(target)
        is_rechunk = isinstance(task, Task) and _dask_name(task.func) == "concatenate_shaped"
        if not is_rechunk and not _works_on_dask_arrays(task):
            raise NotImplementedError("The task may need its whole block.")
        arguments = {each: replayed(each) for each in task.dependencies}
        return _assembled(task.args[0](arguments), task.args[1]) if is_rechunk else task(arguments)

    try:
        with dask.annotate(**annotations):
            cut = _assembled(list(map(replayed, block_keys(array))), array.numblocks)
    except (NotImplementedError, IndexError, TypeError, ValueError):
        return array, largest
    if (cut.shape, cut.dtype) != (array.shape, array.dtype):
        return array, largest
    return cut, math.prod(cut.chunksize) * cut.dtype.itemsize


def _joined(array: da.Array, tasks: dict[Key, Any], reads: dict[Key, Any]) -> da.Array:
    """The array from fewer, longer reads, if each of its blocks is cut from a few whole maps."""
    if array.npartitions > array.numblocks[0]:
        return array
    runs: list[list[Any]] = []  # each a source's name, the source, and a range along each axis
    for key in block_keys(array):
        cuts = []
        while key not in reads:
            task = tasks[key]
            if isinstance(task, Task) and _dask_name(task.func) == "getitem":
                key, cut = map(_value, task.args)
                if not isinstance(cut, tuple) or [*map(type, cut)] != [slice] * array.ndim:
                    return array
                cuts.append(cut)
            elif (key := _alias_of(task)) is None:
                return array
            key = key.key if isinstance(key, TaskRef) else key
        name, source, region, _ = reads[key]
        steps, *others = (range(each.start, each.stop) for each in region)
        for cut in reversed(cuts):
            steps, *others = (each[part] for each, part in zip((steps, *others), cut, strict=True))
        if steps.step != 1:
            return array
        if runs and (runs[-1][0], runs[-1][2].stop, runs[-1][3:]) == (name, steps.start, others):
            runs[-1][2] = range(runs[-1][2].start, steps.stop)
        else:
            runs.append([name, source, steps, *others])

    length, one_map = array.chunksize[0], max(math.prod(run[1].shape[1:]) for run in runs)
    joined = steps_per_block(one_map * array.itemsize) // length
    if joined < 4 or 2 * len(runs) > array.numblocks[0]:
        return array
    parts = []
    for name, source, *ranges in runs:
        block = (joined * length, *source.shape[1:])
        whole = da.from_array(source, block, f"read-{tokenize(name, block)}", meta=array)
        parts.append(
            whole[*(slice(r.start, r.stop if r.stop >= 0 else None, r.step) for r in ranges)]
        )
    return da.concatenate(parts)


def _alias_of(task: Any) -> Key | None:
    """The key that a task merely stands for."""
    is_key = isinstance(task, tuple) and isinstance(task[0], str)
    return task.target if isinstance(task, Alias) else task if is_key else None


def _smaller_block(shape: list[int], source: Any, stored: Sequence[int] | None) -> list[int] | None:
    """The shape to read instead of `shape`, if that is too large and its file allows less."""
    if stored is None or len(stored) != len(shape):
        if tuple(shape[1:]) != source.shape[1:]:
            return None  # it has chunks, though arithmetic has dropped the record of them
        stored = [1] * len(shape)
    step = math.prod(shape[1:])
    values = min(
        step * steps_per_block(step * source.dtype.itemsize),
        8 * tile_bytes() // source.dtype.itemsize,
    )
    values = max(values, tile_bytes() // source.dtype.itemsize)
    block = list(map(min, stored, shape))
    for axis in reversed(range(len(shape))):  # in even pieces, filling the last axes first
        units = math.ceil(shape[axis] / block[axis])
        pieces = math.ceil(units / max(1, values // math.prod(block)))
        block[axis] = min(shape[axis], block[axis] * math.ceil(units / pieces))
    return block if 2 * math.prod(block) < math.prod(shape) else None


def _assembled(blocks: Sequence[Any], counts: Sequence[int]) -> da.Array:
    """One array from blocks that lie on a grid of shape `counts`, the last axis running fastest."""
    grid = np.empty(counts, object)
    for place, block in zip(np.ndindex(*counts), blocks, strict=True):
        grid[place] = da.asarray(block)
    return da.block(grid.tolist())


def _works_on_dask_arrays(task: Any) -> bool:
    """Whether a task only selects, reorders or works value by value."""
    if not isinstance(task, Task) or any(isinstance(each, Task) for each in task.args):
        return False
    function = task.func
    return (
        (isinstance(function, np.ufunc) and function.signature is None)
        or any(function is each for each in _LAZY_IN_NUMPY)
        or getattr(operator, getattr(function, "__name__", ""), None) is function
        or _dask_name(function) in _LAZY_IN_DASK
    )


def _dask_name(function: Any) -> str | None:
    is_dasks = str(getattr(function, "__module__", "")).startswith("dask.array.")
    return getattr(function, "__name__", None) if is_dasks else None


def _value(node: Any) -> Any:
    return node.value if isinstance(node, DataNode) else node
