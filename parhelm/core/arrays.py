"""Array types, and the checks that turn a user's values into them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parhelm.core.errors import InputError

Array = NDArray[Any]
RealArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IndexArray = NDArray[np.int64]


def finite_array(name: str, values: ArrayLike, dtype: type = np.float64, first: int = 0) -> Array:
    """Return `values` as a C-ordered array of `dtype`, refusing text, NaN and infinity.

    A message counts the rows from `first`.
    """
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in ("iufc" if dtype is np.complex128 else "iuf"):
        kind = "numbers" if dtype is np.complex128 else "real numbers"
        raise InputError(f"{name} must hold {kind}, not {array.dtype}")
    with np.errstate(invalid="ignore", over="ignore"):
        array = np.asarray(array, dtype=dtype, order="C")
    require(name, array, np.isfinite(array), "finite", first)
    return array


def positive_array(name: str, values: ArrayLike, first: int = 0) -> RealArray:
    """Return `values` as a real array, refusing any that is not finite and above zero."""
    array = finite_array(name, values, first=first)
    require(name, array, array > 0, "positive", first)
    return array


def one_number(name: str, value: ArrayLike) -> float:
    """Return `value` if it is a single finite number."""
    array = finite_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not {array.size}")
    return float(array.item())


def non_negative(name: str, value: ArrayLike) -> float:
    """Return `value` if it is a single number, zero or positive."""
    number = one_number(name, value)
    if number < 0:
        raise InputError(f"{name} is {number:g}, but must not be negative")
    return number


def require(name: str, array: Array, good: Array, quality: str, first: int = 0) -> None:
    """Refuse `array` unless `good` holds everywhere, naming the first value at fault."""
    if good.all():
        return
    index = np.unravel_index(np.argmin(good), good.shape)
    place = f" at index {', '.join(map(str, (first + index[0], *index[1:])))}" if index else ""
    count = good.size - np.count_nonzero(good)
    others = f" ({count:,} values are not)" if count > 1 else ""
    raise InputError(f"{name} is {array[index]:g}{place}, but must be {quality}{others}")


def along(axis: int, ndim: int, values: Array) -> Array:
    """Return the 1D `values` shaped to broadcast along `axis` of an `ndim`-dimensional array."""
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])
