"""The polynomials of one element, which runs from 0 to 1.

A field is known at the element's Gauss-Lobatto-Legendre points, and between them it is the polynomial
through those values. The same points serve for quadrature, which makes the mass matrix diagonal
(Komatitsch and Vilotte, The spectral element method, 1998).
"""

import numpy as np
from numpy.polynomial import legendre, polynomial

from parhelm.core.arrays import RealArray

ORDER = 4
"""The polynomials' degree. An element has ORDER + 1 points an axis, and shares those at its ends."""

_INNER = legendre.legroots(legendre.legder([0] * ORDER + [1]))
POINTS: RealArray = (np.r_[-1, _INNER, 1] + 1) / 2

# Column j holds the power series that is 1 at point j and 0 at the others.
_SERIES = np.linalg.inv(polynomial.polyvander(POINTS, ORDER))


def values(places: RealArray) -> RealArray:
    """Return each point's polynomial at `places`, shaped (places, points)."""
    return polynomial.polyval(places, _SERIES).T


def slopes(places: RealArray) -> RealArray:
    """Return the derivatives of `values`."""
    return polynomial.polyval(places, polynomial.polyder(_SERIES)).T


def integrals(places: RealArray) -> RealArray:
    """Return the integrals of `values`, from 0 to each of the `places`."""
    return polynomial.polyval(places, polynomial.polyint(_SERIES)).T


WEIGHTS: RealArray = integrals(np.ones(1))[0]
"""The quadrature's weights, which sum to 1."""

DERIVATIVE: RealArray = np.ascontiguousarray(slopes(POINTS))
"""The matrix that takes a field at the points to its derivative there."""
