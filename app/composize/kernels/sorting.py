"""Sorting and searching times in linear expected time.

Times spread fairly evenly over follow-up, so a grid with as many cells as values puts each
value nearly in place. Comparison sorts and binary searches spend most of their time on
mispredicted branches instead.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from composize.kernels.arrays import Floats, Ints
from composize.kernels.instructions import call, in_every_lane
from composize.kernels.jit import inline, routine
from composize.kernels.memory import empty, prefetch, zeros

_CROWDED = 24
_IN_CACHE = 65_536
_SCAN = 8  # values that one instruction compares
_EXCHANGES = 4


@inline
def grid_cell(value: float, low: float, density: float, cells: int) -> int:
    """Non-decreasing in `value`, within [0, cells)."""
    place = (value - low) * density
    place = place if place > 0.0 else 0.0
    return np.int32(place if place < cells - 1.0 else cells - 1.0)  # type: ignore[return-value]


@inline
def grid_density(low: float, high: float, cells: int) -> float:
    return min(cells / (high - low), 1e305) if high > low else 0.0


@routine
def _spread(values: Floats, order: Ints, crowded: Ints, top: int) -> int:
    """Reorder the range `crowded[top]` by grid cell, stably.

    Cells that are still crowded take its place on the stack, whose new height is returned.
    """
    start, stop = crowded[top, 0], crowded[top, 1]
    values, order, size = values[start:stop], order[start:stop], stop - start
    part, members = empty(size, np.float64), empty(size, np.int32)
    low, high = values[0], values[0]
    for i in range(size):
        part[i], members[i] = values[i], order[i]
        low, high = part[i] if part[i] < low else low, part[i] if part[i] > high else high
    if low == high:
        return top
    # A range too long for the cache is first cut into pieces that fit.
    grid = size if size <= _IN_CACHE else size // (_IN_CACHE // 8)
    density = grid_density(low, high, grid)
    cells, place = empty(size, np.uint32), zeros(grid, np.uint32)
    for i in range(size):
        cells[i] = grid_cell(part[i], low, density, grid)
    for i in range(size):
        place[cells[i]] += 1
    filled = 0
    for cell in range(grid):
        count, place[cell] = place[cell], filled
        if count > _CROWDED and count < size:
            crowded[top, 0], crowded[top, 1] = start + filled, start + filled + count
            top += 1
        filled += count
    for i in range(size):
        target = place[cells[i]]
        values[target], order[target], place[cells[i]] = part[i], members[i], target + 1
    return top


@inline
def _order_neighbours(values: Floats, order: Ints) -> None:
    """Put each of the pairs (0, 1), (2, 3), … in order, with vector instructions."""
    for pair in range(len(values) // 2):
        left, right = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        a, b, first, second = values[left], values[right], order[left], order[right]
        values[left], values[right] = b if a > b else a, a if a > b else b
        order[left], order[right] = second if a > b else first, first if a > b else second


@routine
def sort_together(values: Floats, order: Ints) -> None:
    """Sort finite `values` in place, stably, and move `order` (int32) along with them."""
    crowded = np.empty((len(values) // _CROWDED + 1, 2), np.int64)  # a stack of disjoint ranges
    crowded[0, 0], crowded[0, 1] = 0, len(values)
    pending = int(len(values) > _CROWDED)
    while pending:
        pending = _spread(values, order, crowded, pending - 1)
    for step in range(_EXCHANGES):  # after these, the insertions below seldom have to branch
        _order_neighbours(values[step & 1 :], order[step & 1 :])
    for i in range(1, len(values)):
        if values[i - 1] <= values[i]:
            continue
        value, member, j = values[i], order[i], i
        while j > 0 and values[j - 1] > value:
            values[j], order[j] = values[j - 1], order[j - 1]
            j -= 1
        values[j], order[j] = value, member


@inline
def index_range(values: Floats, start: int, stop: int, guide: Ints) -> float:
    """Fill `guide[start:stop + 1]` with where each grid cell of sorted `values[start:stop]`
    begins, and return the grid's density."""
    cells = stop - start
    guide[stop] = stop
    if cells == 0:
        return 0.0
    density = grid_density(values[start], values[stop - 1], cells)
    for k in range(start, stop):
        guide[k] = stop
    for k in range(stop - 1, start - 1, -1):
        guide[start + grid_cell(values[k], values[start], density, cells)] = k
    for k in range(stop - 1, start - 1, -1):
        guide[k] = min(guide[k], guide[k + 1])
    return density


@intrinsic
def _count_below(typing_context: Any, values: Any, start: Any, stop: Any, value: Any) -> Any:
    """(values[start : min(start + _SCAN, stop)] < value).sum(), with no branch to mispredict."""
    word, flag = ir.IntType(64), ir.IntType(32)
    floats, words = ir.VectorType(ir.DoubleType(), _SCAN), ir.VectorType(word, _SCAN)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first, last, limit = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        lanes, room = (
            words(list(range(_SCAN))),
            in_every_lane(builder, builder.sub(last, first), _SCAN),
        )
        inside = builder.icmp_signed("<", lanes, room)
        given = [builder.gep(data, [first]), flag(8), inside, floats([math.inf] * _SCAN)]
        loaded = call(builder, f"llvm.masked.load.v{_SCAN}f64.p0", floats, *given)
        below = builder.fcmp_ordered("<", loaded, in_every_lane(builder, limit, _SCAN))
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(_SCAN)), word))

    return types.int64(values, types.int64, types.int64, types.float64), generate


@inline
def locate(values: Floats, start: int, stop: int, guide: Ints, density: float, value: float) -> int:
    """The first index in an indexed range whose value is not below `value`, else `stop`."""
    if start == stop:
        return start
    cell = np.uint64(start + grid_cell(value, values[np.uint64(start)], density, stop - start))
    low, high = guide[cell] + 0, guide[cell + np.uint64(1)] + 0
    while high - low > _SCAN:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low + _count_below(values, low, stop, value)


@inline
def prefetch_lookups(values: Floats, guide: Ints, cells: Ints) -> None:
    """Fetch what `locate` will read for these grid cells, so that the cache misses overlap."""
    for k in range(len(cells)):
        prefetch(guide, cells[k])
    for k in range(len(cells)):
        prefetch(values, guide[cells[k]])
