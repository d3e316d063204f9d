"""Four complex numbers in vector registers, as a value that compiled code can do arithmetic on.

Numba vectorises complex loops poorly, and not at all when they touch many arrays. `load` gives the
next four entries of a flat array or at an address, +, −, * and / act on all four, and `store` puts
them back. Neither checks its bounds.
"""

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from parhelm.core.arrays import Array

LANES = MARGIN = 4
VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)
FLAGS = "contract", "reassoc", "nsz"

# Kernels that allocate nothing can do without reference counts.
kernel = numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
inlined = numba.njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


def scratch(rows: int, length: int, dtype: Any = complex) -> Array:
    """Return rows of zeros that hold `length` entries between two margins.

    Each starts on a cache line, because a vector that straddles two takes twice as long or more.
    """
    width = (length + 2 * MARGIN + 2 * LANES - 1) // LANES * LANES
    memory = np.zeros(rows * width * np.dtype(dtype).itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(dtype).reshape(rows, width)


class Lanes(types.Type):
    """Real and imaginary parts in turn, or if `is_real`, each number twice."""

    def __init__(self, is_real: bool) -> None:
        self.is_real = is_real
        super().__init__(f"Lanes({is_real})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    if isinstance(signature.args[0], types.Array):
        start = context.make_array(signature.args[0])(context, builder, values[0]).data
    else:
        start = builder.inttoptr(values[0], context.get_data_type(types.complex128).as_pointer())
    return builder.bitcast(builder.gep(start, [values[1]]), kind.as_pointer())


@intrinsic
def load(typing, source, index):  # type: ignore[no-untyped-def]
    """Return four entries from `index` of a contiguous array, or of complex numbers at an address."""
    is_real = getattr(source, "dtype", None) == types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), LANES) if is_real else VECTOR
        held = builder.load(_address(context, builder, signature, values, kind), align=8)
        return (
            _shuffled(builder, held, [lane // 2 for lane in range(2 * LANES)]) if is_real else held
        )

    return Lanes(is_real)(source, types.int64), generate


@intrinsic
def store(typing, target, index, value):  # type: ignore[no-untyped-def]
    """Set four entries from `index` of a contiguous array, or of complex numbers at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        held, is_real = _spread(context, builder, signature.args[2], values[2])
        if getattr(target, "dtype", None) == types.float64:
            held = _shuffled(builder, held, list(range(0, 2 * LANES, 2)))
        else:
            held = _complex(builder, held, is_real)
        builder.store(held, _address(context, builder, signature, values, held.type), align=8)

    return types.void(target, types.int64, value), generate


@intrinsic
def zeros(typing):  # type: ignore[no-untyped-def]
    """Return four complex zeros."""
    return Lanes(False)(), lambda *_: ir.Constant(VECTOR, None)


def _is_real(kind: Any) -> bool:
    return kind.is_real if isinstance(kind, Lanes) else not isinstance(kind, types.Complex)


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, bool]:
    """Return a number or lanes as a vector, and whether it is real."""
    if not isinstance(kind, Lanes):
        cast = context.cast(builder, value, kind, types.complex128)
        number, value = context.make_complex(builder, types.complex128, cast), VECTOR(None)
        for lane, part in enumerate((number.real, number.imag)):
            value = builder.insert_element(value, part, ir.IntType(32)(lane))
        value = _shuffled(builder, value, [0, int(not _is_real(kind))] * LANES)
    return value, _is_real(kind)


def _complex(builder: Any, vector: Any, is_real: bool) -> Any:
    return builder.fmul(vector, VECTOR([1.0, 0.0] * LANES), flags=FLAGS) if is_real else vector


def _swapped(builder: Any, vector: Any) -> Any:
    return _shuffled(builder, vector, [lane ^ 1 for lane in range(2 * LANES)])


def _product(builder: Any, a: Any, b: Any) -> Any:
    real = _shuffled(builder, a, [lane & ~1 for lane in range(2 * LANES)])
    imaginary = _shuffled(builder, a, [lane | 1 for lane in range(2 * LANES)])
    direct = builder.fmul(real, b, flags=FLAGS)
    crossed = builder.fmul(imaginary, _swapped(builder, b), flags=FLAGS)
    ends = builder.fsub(direct, crossed, flags=FLAGS), builder.fadd(direct, crossed, flags=FLAGS)
    order = [lane + 2 * LANES * (lane % 2) for lane in range(2 * LANES)]
    return builder.shuffle_vector(*ends, ir.VectorType(ir.IntType(32), 2 * LANES)(order))


def _combine(builder: Any, name: str, a: Any, a_is_real: bool, b: Any, b_is_real: bool) -> Any:
    if name == "fdiv" and not b_is_real:
        squares = builder.fmul(b, b)
        conjugate = builder.fmul(b, VECTOR([1.0, -1.0] * LANES))
        b, name = builder.fdiv(conjugate, builder.fadd(squares, _swapped(builder, squares))), "fmul"
    if name == "fmul" and not (a_is_real or b_is_real):
        return _product(builder, a, b)
    if name in ("fadd", "fsub", "fdiv") and a_is_real != b_is_real:
        a = _complex(builder, a, a_is_real)
        b = _complex(builder, b, b_is_real and name != "fdiv")
    return getattr(builder, name)(a, b, flags=FLAGS)


def _define(name: str, *functions: Any) -> None:
    @intrinsic
    def compiled(typing, a, b):  # type: ignore[no-untyped-def]
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = (
                _spread(context, builder, *at) for at in zip((a, b), values, strict=True)
            )
            return _combine(builder, name, *left, *right)

        return Lanes(_is_real(a) and _is_real(b))(a, b), generate

    def choose(a, b):  # type: ignore[no-untyped-def]
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: compiled(a, b)

    for function in functions:
        overload(function)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
