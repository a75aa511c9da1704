"""Two trees that count how many items lie below a rank.

Both have 32 children a node, stored level by level in one int32 array, so that a node is four
vector registers and a million ranks need four levels. They make opposite trades:

- a *tally* holds plain counts: adding touches one number a level, and a query scans a node;
- a *ladder* holds running sums: adding scans a node, and a query reads one number a level.

`starts` gives where each level begins. Indices are unsigned to spare numba's wrap-around test.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from composize.kernels.arrays import Ints
from composize.kernels.instructions import call, in_every_lane
from composize.kernels.jit import inline, routine

_BITS = 5
_WIDTH = 1 << _BITS
_INT = ir.IntType(32)
_NODE = ir.VectorType(_INT, _WIDTH)


@routine
def level_starts(ranks: int) -> Ints:
    """Where each level begins, leaves first, followed by the tree's length."""
    starts, levels = np.zeros(14, np.int64), 0
    while levels == 0 or ranks > 1:
        ranks = (ranks + _WIDTH - 1) >> _BITS
        starts[levels + 1] = starts[levels] + ranks * _WIDTH
        levels += 1
    return starts[: levels + 1]


@inline
def tally_move(tree: Ints, starts: Ints, source: int, target: int) -> None:
    for level in range(len(starts) - 1):
        tree[np.uint64(starts[level] + (source >> (_BITS * level)))] -= 1
        tree[np.uint64(starts[level] + (target >> (_BITS * level)))] += 1


def _node_and_mask(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, ...]:
    """A pointer to the node that starts at an index, its children's numbers, and one child's."""
    tree = context.make_array(signature.args[0])(context, builder, arguments[0])
    node = builder.bitcast(builder.gep(tree.data, [arguments[1]]), _NODE.as_pointer())
    child = in_every_lane(builder, builder.trunc(arguments[2], _INT), _WIDTH)
    return node, _NODE(list(range(_WIDTH))), child


# LLVM unrolls a loop of 32 steps rather than vectorise it, so these two are spelled out.
@intrinsic
def _sum_before(typing_context: Any, tree: Any, start: Any, child: Any) -> Any:
    """tree[start:start + child].sum()"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        node, children, ours = _node_and_mask(context, builder, signature, arguments)
        before = builder.icmp_signed("<", children, ours)
        counts = builder.select(before, builder.load(node, align=4, typ=_NODE), _NODE(None))
        return call(builder, f"llvm.vector.reduce.add.v{_WIDTH}i32", _INT, counts)

    return types.int32(tree, types.int64, types.int64), generate


@intrinsic
def _add_after(typing_context: Any, tree: Any, start: Any, child: Any) -> Any:
    """tree[start + child + 1:start + 32] += 1"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        node, children, ours = _node_and_mask(context, builder, signature, arguments)
        after = builder.zext(builder.icmp_signed(">", children, ours), _NODE)
        builder.store(builder.add(builder.load(node, align=4, typ=_NODE), after), node, align=4)
        return context.get_dummy_value()

    return types.void(tree, types.int64, types.int64), generate


@inline
def tally_below(tree: Ints, starts: Ints, rank: int) -> int:
    total = 0
    for level in range(len(starts) - 1):
        place = rank >> (_BITS * level)
        total += _sum_before(tree, starts[level] + (place & -_WIDTH), place & (_WIDTH - 1))
    return total


@inline
def ladder_add(tree: Ints, starts: Ints, rank: int) -> None:
    for level in range(len(starts) - 1):
        place = rank >> (_BITS * level)
        _add_after(tree, starts[level] + (place & -_WIDTH), place & (_WIDTH - 1))


@inline
def ladder_around(tree: Ints, starts: Ints, rank: int) -> tuple[int, int]:
    """The items below `rank`, and those below or at it."""
    below = upto = 0
    for level in range(len(starts) - 1):
        below += tree[np.uint64(starts[level] + (rank >> (_BITS * level)))]
        upto += tree[np.uint64(starts[level] + ((rank + 1) >> (_BITS * level)))]
    return below, upto
