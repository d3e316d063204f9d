"""Steps from a model to an operator's coefficients, which autograd can differentiate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd import make_jvp, make_vjp
from autograd import numpy as traced
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import isbox as is_traced
from scipy import sparse

from parhelm.core.arrays import Array
from parhelm.core.resampling import apply_by_axis

__all__ = ["by_axis", "form_gradient", "is_traced", "linear", "polynomial", "traced"]

Map = Callable[[Array], Array]


@primitive
def linear(values: Any, forward: Map, transpose: Map) -> Any:
    """Return forward(values), for a linear map whose unconjugated `transpose` is given."""
    return forward(values)


defvjp(linear, lambda _, x, forward, transpose: lambda g: linear(g, transpose, forward))
defjvp(linear, lambda g, _, x, forward, transpose: linear(g, forward, transpose))


def by_axis(maps: Sequence[sparse.spmatrix | None], values: Any) -> Any:
    """Return `values` with each real matrix applied along its axis; None leaves an axis alone."""

    def transpose(others: Array) -> Array:
        return apply_by_axis([None if m is None else m.T for m in maps], others)

    return linear(values, lambda array: apply_by_axis(maps, array), transpose)


def form_gradient(form: Callable[[Any], Any], at: tuple, along: tuple | None = None) -> Array:
    """Return the gradient of Re form(arrays) `at` some real arrays, or its change `along` others."""

    def gradient(arrays: Any) -> Any:
        return make_vjp(form)(arrays)[0](1 + 0j)

    return np.real(gradient(at) if along is None else make_jvp(gradient)(at)(along)[1])


@primitive
def polynomial(x: Any, series: Sequence[float]) -> Any:
    """Return Σ series[n] xⁿ."""
    value = np.full_like(x, series[-1])
    for coefficient in series[-2::-1]:
        value *= x
        value += coefficient
    return value


def _slope(x: Any, series: Sequence[float]) -> Any:
    return polynomial(x, tuple(np.polynomial.polynomial.polyder(series)))


defvjp(polynomial, lambda _, x, series: lambda g: g * _slope(x, series))
defjvp(polynomial, lambda g, _, x, series: g * _slope(x, series))
