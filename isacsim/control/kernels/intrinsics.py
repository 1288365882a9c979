"""The two things that Numba cannot do quickly by itself, as LLVM instructions. Only kernels can call them.

With plain loops in place of the tiles of a product, a whole design takes 2.3 times as long. And Numba's own `reshape`
and `view` need the reference counts that `compiler` switches off.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

# A tile of a product is so many rows of one vector register each. A wide one has two, if the processor has 32 in all.
TILE_ROWS = 4
TILE_BYTES, WIDE_TILE_BYTES = (64, 128) if "+avx512f" in get_host_cpu_features() else (32, 32)


def _view(context: Any, builder: Any, kind: Any, source: Any, shape: list[Any]) -> Any:
    view, size = context.make_array(kind)(context, builder), context.get_constant(types.intp, kind.dtype.bitwidth // 8)
    strides = [size] if len(shape) == 1 else [builder.mul(shape[1], size), size]
    populate_array(view, builder.bitcast(source.data, view.data.type), shape, strides, size, None)
    return view._getvalue()  # noqa: SLF001


@intrinsic
def shaped(_: Any, buffer: Any, rows: Any, columns: Any) -> Any:
    """The first entries of a contiguous array, as a matrix."""
    kind = types.Array(buffer.dtype, 2, "C")

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(buffer)(context, builder, arguments[0])
        with cgutils.if_unlikely(builder, builder.icmp_signed(">", builder.mul(*arguments[1:]), source.nitems)):
            context.call_conv.return_user_exc(builder, IndexError, ("A kernel's buffer is too short.",))
        return _view(context, builder, kind, source, arguments[1:])

    return (kind(buffer, types.intp, types.intp), build) if buffer.layout == "C" else None


@intrinsic
def reals(_: Any, array: Any) -> Any:
    """A contiguous complex array as a flat one of real and imaginary parts."""
    kind = types.Array(array.dtype.underlying_float, 1, "C")

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        return _view(context, builder, kind, source, [builder.add(source.nitems, source.nitems)])

    return (kind(array), build) if array.layout == "C" else None


def _plus_product(builder: Any, total: Any, x: Any, y: Any) -> Any:
    return builder.fadd(total, builder.fmul(x, y, flags=["contract"]), flags=["contract"])


def _tile_multiplier(registers: int) -> Any:
    """The intrinsic for the tile of out = a @ b at a row and column, from b's columns at `source`. Those must fit."""

    @intrinsic
    def multiply(_: Any, a: Any, b: Any, out: Any, row: Any, source: Any, column: Any) -> Any:
        real = a.dtype.underlying_float
        lanes = registers * 8 * TILE_BYTES // real.bitwidth

        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            matrices = (context.make_array(a)(context, builder, x) for x in arguments[:3])
            _build_tile(builder, ir.VectorType(context.get_value_type(real), lanes), *matrices, *arguments[3:])
            return context.get_dummy_value()

        return (types.void(a, b, out, *[types.intp] * 3), build) if a == b == out and a.layout == "C" else None

    return multiply


def _build_tile(builder: Any, vector: Any, a: Any, b: Any, out: Any, row: Any, source: Any, column: Any) -> None:
    (height, depth), places = cgutils.unpack_tuple(builder, a.shape), ir.VectorType(ir.IntType(32), vector.count)

    def at(matrix: Any, i: Any, j: Any) -> Any:
        return builder.gep(matrix.data, [builder.add(builder.mul(i, builder.extract_value(matrix.shape, 1)), j)])

    rows = [builder.add(row, row.type(n)) for n in range(TILE_ROWS)]
    rows = [builder.select(builder.icmp_signed("<", i, height), i, row) for i in rows]
    # For each row, b weighted by the real parts of a, and by the imaginary parts.
    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in range(2)] for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        entries = builder.load(builder.bitcast(at(b, loop.index, source), vector.as_pointer()), align=4)
        for i, pair in zip(rows, sums, strict=True):
            for part, total in enumerate(pair):
                weight = builder.load(cgutils.gep_inbounds(builder, at(a, i, loop.index), 0, part))
                weight = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
                weights = builder.shuffle_vector(weight, weight, places(None))
                builder.store(_plus_product(builder, builder.load(total), weights, entries), total)
    for i, pair in zip(rows, sums, strict=True):
        by_real, by_imag = (builder.load(total) for total in pair)
        swapped = builder.shuffle_vector(by_imag, by_imag, places([n ^ 1 for n in range(vector.count)]))
        entries = _plus_product(builder, by_real, swapped, vector([-1.0, 1.0] * (vector.count // 2)))
        builder.store(entries, builder.bitcast(at(out, i, column), vector.as_pointer()), align=4)


multiply_tile, multiply_wide_tile = _tile_multiplier(1), _tile_multiplier(WIDE_TILE_BYTES // TILE_BYTES)
