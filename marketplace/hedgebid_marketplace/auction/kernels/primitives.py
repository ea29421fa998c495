"""Steps that are generated directly, since numba's own are slow to run or to compile.

numba passes an array as seven or more words, and guards each index against being negative. With a
dozen tables in every call, that slows both the search and its compilation.
A pointer checks nothing and keeps nothing alive, so take one only to an argument of a kernel.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from ..fields import Floats, Ints

CELLS = 24
"""The length of the vectors that `weigh` and `total` work on."""

A = TypeVar("A", Floats, Ints)
N = TypeVar("N", int, float)
F = TypeVar("F", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), CELLS)
_LANE = ir.IntType(32)


def _generated(typing: Callable[..., Any]) -> Callable[[F], F]:
    """Replace a function, which only states the types and the meaning, by generated code."""

    def replace(_: F) -> F:
        return cast(F, intrinsic(typing))

    return replace


def _pointer(_: Any, table: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = args[0]
        if isinstance(table, types.Array):
            first = context.make_array(table)(context, builder, first).data
        return builder.gep(first, [args[1]])

    kind = types.CPointer(table.dtype)  # type: ignore[no-untyped-call]
    return kind(table, types.int64), emit


def _load(builder: Any, first: Any) -> Any:
    return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)


def _lanes(builder: Any, vector: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_LANE, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


def _weigh(_: Any, target: Any, source: Any, rows: Any, part: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        early = _load(builder, args[2])
        late = _load(builder, builder.gep(args[2], [_LANE(CELLS)]))
        parts = _lanes(builder, builder.insert_element(early, args[3], _LANE(0)), [0] * CELLS)
        blend = builder.fadd(early, builder.fmul(parts, builder.fsub(late, early)))
        weighed = builder.fmul(_load(builder, args[1]), blend)
        builder.store(weighed, builder.bitcast(args[0], _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(target, source, rows, types.float64), emit


def _total(_: Any, cells: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = _load(builder, args[0]), CELLS
        for groups in 3, 2, 2, 2:
            width //= groups
            parts = [
                _lanes(builder, vector, range(g * width, (g + 1) * width)) for g in range(groups)
            ]
            vector = parts[0]
            for each in parts[1:]:
                vector = builder.fadd(vector, each)
        return builder.extract_element(vector, _LANE(0))

    return types.float64(cells), emit


def _chooser(comparison: str) -> Callable[..., Any]:
    def typing(_: Any, first: Any, second: Any) -> Any:
        whole = isinstance(first, types.Integer) and isinstance(second, types.Integer)
        kind = types.int64 if whole else types.float64

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.icmp_signed if whole else builder.fcmp_ordered
            return builder.select(compare(comparison, args[1], args[0]), args[1], args[0])

        return kind(kind, kind), emit

    return typing


@_generated(_chooser("<"))
def lesser(first: N, second: N) -> N:
    """`min`, for which numba would compile a library at each new pair of types."""
    raise NotImplementedError


@_generated(_chooser(">"))
def greater(first: N, second: N) -> N:
    """`max`, likewise."""
    raise NotImplementedError


@_generated(_pointer)
def pointer(table: A, offset: int) -> A:
    """A flat view of a contiguous array, or of another pointer, from `offset` on."""
    raise NotImplementedError


@_generated(_weigh)
def weigh(target: Floats, source: Floats, rows: Floats, part: float) -> None:
    """Set `target` to `source` times the point `part` of the way between two adjacent rows."""
    raise NotImplementedError


@_generated(_total)
def total(cells: Floats) -> float:
    """The sum of one vector."""
    raise NotImplementedError
