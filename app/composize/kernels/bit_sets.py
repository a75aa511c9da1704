"""Sets of up to 512 members, which kernels combine with &, |, ^ and ~.

A set is a vector of eight words. LLVM fits it to the processor: one register with AVX-512, and
four with SSE2 or NEON. An array of sets is a flat array of such words.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from composize.kernels.instructions import call, in_every_lane

WORDS = 8
MEMBERS = 64 * WORDS
BitSet = int  # to a type checker, since it has the same operators

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


class _BitSetType(types.Type):
    pass


_SET = _BitSetType("BitSet")
register_model(_BitSetType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str, operands: int = 2) -> None:
    def typer(a: Any, b: Any = _SET) -> Any:
        return _SET if a == b == _SET else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(operation)(lambda context: typer if operands == 2 else lambda a: typer(a))
    lower_builtin(operation, *[_SET] * operands)(generate)


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.invert, "not_", 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.mul(arguments[1], _WORD(WORDS))
    return builder.bitcast(builder.gep(words, [first]), _VECTOR.as_pointer())


@intrinsic
def load(typing_context: Any, sets: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _SET(sets, types.int64), generate


@intrinsic
def store(typing_context: Any, sets: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(sets, types.int64, _SET), generate


@intrinsic
def only(typing_context: Any, member: Any) -> Any:
    """The set of that member alone. It is empty for one outside [0, MEMBERS)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        each = in_every_lane(builder, arguments[0], WORDS)
        bit = builder.sub(each, _VECTOR(list(range(0, MEMBERS, 64))))
        inside = builder.icmp_unsigned("<", bit, _VECTOR([64] * WORDS))
        return builder.select(inside, builder.shl(_VECTOR([1] * WORDS), bit), _VECTOR(None))

    return _SET(types.int64), generate


@intrinsic
def sizes(typing_context: Any, low: Any, high: Any) -> Any:
    """The sizes of two sets, as the low and the high half of one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (
            call(builder, f"llvm.ctpop.v{WORDS}i64", _VECTOR, each) for each in arguments
        )
        both = builder.or_(first, builder.shl(second, _VECTOR([32] * WORDS)))
        return call(builder, f"llvm.vector.reduce.add.v{WORDS}i64", _WORD, both)

    return types.int64(_SET, _SET), generate
