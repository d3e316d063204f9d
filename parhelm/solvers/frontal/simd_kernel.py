"""Complex products in vector registers, for blocks too small or too scattered for BLAS.

Numba cannot keep a tile of sums in registers, so these loops are written in LLVM's portable vector
types. A vector holds complex numbers as they lie in memory: real, imaginary, real, and so on.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLE, INDEX, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Vectors:
    """Emits operations on vectors of `lanes` complex numbers."""

    def __init__(self, context: Any, builder: Any, lanes: int) -> None:
        self.context, self.builder, self.size = context, builder, 2 * lanes
        self.type = ir.VectorType(DOUBLE, self.size)

    def pointer(self, array: tuple[Any, Any], *indices: Any, to: Any = None) -> Any:
        """Return the address of an entry of an array, given as its Numba type and its value."""
        builder, view = self.builder, self.context.make_array(array[0])
        parts = view(self.context, builder, array[1])
        address = builder.bitcast(parts.data, ir.IntType(8).as_pointer())
        for index, stride in zip(
            indices, cgutils.unpack_tuple(builder, parts.strides), strict=True
        ):
            address = builder.gep(address, [builder.mul(index, stride)])
        return builder.bitcast(address, (to or self.type).as_pointer())

    def index(self, array: tuple[Any, Any], position: Any) -> Any:
        return self.builder.sext(self.builder.load(self.pointer(array, position, to=LANE)), INDEX)

    def load(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=8)

    def shuffled(self, vector: Any, order: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(LANE, len(order)), order)
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, number: Any) -> Any:
        first = self.builder.insert_element(ir.Constant(self.type, None), number, LANE(0))
        return self.shuffled(first, [0] * self.size)

    def swapped(self, vector: Any) -> Any:
        return self.shuffled(vector, [lane ^ 1 for lane in range(self.size)])

    def alternating(self, vector: Any, first: float) -> Any:
        signs = ir.Constant(self.type, [first, -first] * (self.size // 2))
        return self.builder.fmul(vector, signs)

    def new_sum(self) -> Any:
        total = cgutils.alloca_once(self.builder, self.type)
        self.builder.store(ir.Constant(self.type, None), total)
        return total

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        flags = ("contract",)
        return self.builder.fadd(self.builder.fmul(a, b, flags=flags), c, flags=flags)

    def add_product(self, total: Any, a: Any, b: Any) -> None:
        self.builder.store(self.fused(a, b, self.builder.load(total)), total)

    def summed(self, vector: Any) -> Any:
        count = self.size
        while (count := count // 2) > 0:
            halves = [self.shuffled(vector, list(range(k, k + count))) for k in (0, count)]
            vector = self.builder.fadd(*halves)
        return self.builder.extract_element(vector, LANE(0))


def _keep_rolled(latch: Any) -> None:
    """Forbid unrolling the loop that ends in `latch`: its sums would no longer fit in registers."""
    module = latch.function.module
    rule = module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = loop, rule
    latch.terminator.set_metadata("llvm.loop", loop)


@intrinsic
def borrowed(typing, value):  # type: ignore[no-untyped-def]
    """Return arrays, in any nest of tuples, that count no references. The caller must keep them.

    Counting is atomic, and would cost more than the arithmetic of a small front.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def strip(kind: Any, held: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, held)
                array.meminfo = ir.Constant(array.meminfo.type, None)
                return array._getvalue()
            for index, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
                stripped = strip(part, builder.extract_value(held, index))
                held = builder.insert_value(held, stripped, index)
            return held

        return strip(signature.args[0], values[0])

    return value(value), generate


def tile(height: int, lanes: int) -> Any:
    """Return a compiled function for `height` rows from i and `lanes` columns from j of

        c[c_rows] = (c[c_rows] if keep else 0) + (real · Re a + i imaginary · Im a) @ b[b_rows],

    where a has `depth` columns. Rows of b and c are contiguous, and indices have 32 bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        c, c_rows, a, b, b_rows = list(zip(signature.args, values, strict=True))[:5]
        i, j, depth, real, imaginary, keep = values[5:]
        emit = _Vectors(context, builder, lanes)
        rows = [builder.add(i, INDEX(row)) for row in range(height)]
        sums = [(emit.new_sum(), emit.new_sum()) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            right = emit.load(emit.pointer(b, emit.index(b_rows, loop.index), j))
            for row, parts in zip(rows, sums, strict=True):
                left = emit.pointer(a, row, loop.index, to=DOUBLE)
                for part, total in enumerate(parts):
                    number = builder.load(builder.gep(left, [INDEX(part)]))
                    emit.add_product(total, emit.spread(number), right)
            latch = builder.block
        _keep_rolled(latch)
        real, imaginary = emit.spread(real), emit.alternating(emit.spread(imaginary), -1.0)
        for row, (by_real, by_imaginary) in zip(rows, sums, strict=True):
            target = emit.pointer(c, emit.index(c_rows, row), j)
            turned = builder.fmul(imaginary, emit.swapped(builder.load(by_imaginary)))
            product = emit.fused(real, builder.load(by_real), turned)
            with builder.if_else(keep) as (adding, setting):
                with adding:
                    builder.store(builder.fadd(product, emit.load(target)), target, align=8)
                with setting:
                    builder.store(product, target, align=8)

    @intrinsic
    def compiled(  # type: ignore[no-untyped-def]
        typing, c, c_rows, a, b, b_rows, i, j, depth, real, imaginary, keep
    ):
        numbers = *[types.int64] * 3, types.float64, types.float64, types.boolean
        return types.void(c, c_rows, a, b, b_rows, *numbers), generate

    return compiled


@intrinsic
def crossed(typing, u, v, i, j, width):  # type: ignore[no-untyped-def]
    """Return u[i] · v[j] + v[i] · u[j], unconjugated, for rows whose `width` is a multiple of 4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields, (i, j, width) = list(zip(signature.args, values, strict=True))[:2], values[2:]
        emit = _Vectors(context, builder, 4)
        sums = [(emit.new_sum(), emit.new_sum()) for _ in fields]
        with cgutils.for_range_slice(builder, INDEX(0), width, INDEX(4)) as (column, _):
            for one, other, (straight, across) in zip(fields, fields[::-1], sums, strict=True):
                left, right = (
                    emit.load(emit.pointer(*at, column)) for at in ((one, i), (other, j))
                )
                emit.add_product(straight, left, right)
                emit.add_product(across, emit.swapped(left), right)
        straight, across = (
            builder.fadd(*map(builder.load, pair)) for pair in zip(*sums, strict=True)
        )
        result = context.make_complex(builder, types.complex128)
        result.real, result.imag = emit.summed(emit.alternating(straight, 1.0)), emit.summed(across)
        return result._getvalue()

    return types.complex128(u, v, types.int64, types.int64, types.int64), generate
