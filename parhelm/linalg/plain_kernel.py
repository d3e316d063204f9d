"""The operations of `llvm_kernel` in plain Numba. They are slower, and use only its stable parts."""

import operator
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload

# Views need reference counts, which the calling kernels have turned off.
OPTIONS = {"error_model": "numpy", "_nrt": True}
plain = numba.njit(**OPTIONS)


class Lanes(NamedTuple):
    """Four real or complex numbers."""

    a: Any
    b: Any
    c: Any
    d: Any


def _is_lanes(kind: Any) -> bool:
    return getattr(kind, "instance_class", None) is Lanes


@numba.njit(types.voidptr(types.uintp))
def _pointer(address: Any) -> Any:
    return address


def _entries(source: Any, index: int) -> Any:
    """Return a view of four entries of an array, or of complex numbers at an address."""


@overload(_entries, jit_options=OPTIONS)
def _compile_entries(source, index):  # type: ignore[no-untyped-def]
    size, kind = 16, np.complex128
    if not isinstance(source, types.Array):
        return lambda source, index: numba.carray(_pointer(source + size * index), 4, kind)
    if source.dtype == types.float64:
        size, kind = 8, np.float64  # type: ignore[assignment]
    # As in the vector form, the array is taken to be flat, and its bounds are not checked.
    return lambda source, index: numba.carray(
        _pointer(np.int64(source.ctypes.data) + size * index), 4, kind
    )


def _spread(value: Any) -> Any:
    """Return lanes as they are, and a number four times."""


@overload(_spread)
def _compile_spread(value):  # type: ignore[no-untyped-def]
    if _is_lanes(value):
        return lambda value: value
    return lambda value: Lanes(value, value, value, value)


def _fitting(value: Any, target: Any) -> Any:
    """Return a number's real part if the `target` array is real, and otherwise the number."""


@overload(_fitting)
def _compile_fitting(value, target):  # type: ignore[no-untyped-def]
    if target.dtype == types.float64:
        return lambda value, target: value.real
    return lambda value, target: value


@plain
def load(source: Any, index: int) -> Lanes:
    entries = _entries(source, index)
    return Lanes(entries[0], entries[1], entries[2], entries[3])


@plain
def store(target: Any, index: int, value: Any) -> None:
    entries = _entries(target, index)
    for lane, number in enumerate(_spread(value)):
        entries[lane] = _fitting(number, entries)


@plain
def zeros() -> Lanes:
    return Lanes(0j, 0j, 0j, 0j)


def _define(function: Any, in_place: Any) -> None:
    def combine(left, right):  # type: ignore[no-untyped-def]
        x, y = _spread(left), _spread(right)
        return Lanes(function(x.a, y.a), function(x.b, y.b), function(x.c, y.c), function(x.d, y.d))

    def choose(left, right):  # type: ignore[no-untyped-def]
        return combine if _is_lanes(left) or _is_lanes(right) else None

    for each in function, in_place:
        overload(each, jit_options=OPTIONS)(choose)


_define(operator.add, operator.iadd)
_define(operator.sub, operator.isub)
_define(operator.mul, operator.imul)
_define(operator.truediv, operator.itruediv)


@plain
def borrowed(value: Any) -> Any:
    return value


def tile(height: int, lanes: int) -> Any:
    @plain
    def product(c, c_rows, a, b, b_rows, i, j, depth, real, imaginary, keep):  # type: ignore[no-untyped-def]
        for row in range(i, i + height):
            for column in range(j, j + lanes):
                total = c[c_rows[row], column] if keep else 0j
                for k in range(depth):
                    left = complex(real * a[row, k].real, imaginary * a[row, k].imag)
                    total += left * b[b_rows[k], column]
                c[c_rows[row], column] = total

    return product


@plain
def crossed(u: Any, v: Any, i: int, j: int, width: int) -> complex:
    total = 0j
    for column in range(width):
        total += u[i, column] * v[j, column] + v[i, column] * u[j, column]
    return total
