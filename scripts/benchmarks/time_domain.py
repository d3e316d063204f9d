"""Elastic waves in 2D by Virieux and Levander's time stepping. It shares no code with parhelm."""

import numba
import numpy as np

SPONGE = 90


@numba.njit(inline="always")
def _dx(a, i, k):
    """The difference at i + ½, to fourth order."""
    return np.float32(9 / 8) * (a[i + 1, k] - a[i, k]) - np.float32(1 / 24) * (
        a[i + 2, k] - a[i - 1, k]
    )


@numba.njit(inline="always")
def _dz(a, i, k):
    return np.float32(9 / 8) * (a[i, k + 1] - a[i, k]) - np.float32(1 / 24) * (
        a[i, k + 2] - a[i, k - 1]
    )


@numba.njit(cache=True, fastmath=True)
def _step(vx, vz, xx, zz, xz, bx, bz, plane, lame, shear, fade):
    for i in range(2, len(vx) - 2):
        for k in range(2, vx.shape[1] - 2):
            vx[i, k] = fade[i, k] * (vx[i, k] + bx[i, k] * (_dx(xx, i, k) + _dz(xz, i, k - 1)))
            vz[i, k] = fade[i, k] * (vz[i, k] + bz[i, k] * (_dx(xz, i - 1, k) + _dz(zz, i, k)))
    for i in range(2, len(vx) - 2):
        for k in range(2, vx.shape[1] - 2):
            ex, ez = _dx(vx, i - 1, k), _dz(vz, i, k - 1)
            xx[i, k] = fade[i, k] * (xx[i, k] + plane[i, k] * ex + lame[i, k] * ez)
            zz[i, k] = fade[i, k] * (zz[i, k] + lame[i, k] * ex + plane[i, k] * ez)
            xz[i, k] = fade[i, k] * (xz[i, k] + shear[i, k] * (_dz(vx, i, k) + _dx(vz, i, k)))


def _cubic(places):
    """Return the four nodes around each place, and Lagrange's weights."""
    nodes = np.floor(places).astype(int)[:, None] + np.arange(-1, 3)
    powers = (places - nodes[:, 1])[:, None] ** np.arange(4)
    return nodes, powers @ np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))


def _taps(points):
    (i, a), (k, b) = _cubic(points[:, 0]), _cubic(points[:, 1])
    return (i[:, :, None], k[:, None]), a[:, :, None] * b[:, None]


def shot(rho, lame, shear, spacing, source, receivers, omegas, length):
    """Return the displacement (omegas, receivers, 2) of a unit explosion. Arrays hold one value a cell,
    centred on the multiples of `spacing`."""
    rho, lame, shear = (np.pad(a, SPONGE, "edge") for a in (rho, lame, shear))
    fastest = np.sqrt((lame + 2 * shear) / rho).max()
    dt, depth = (
        0.5 * spacing / fastest,
        np.pad(np.zeros(np.subtract(rho.shape, 2 * SPONGE)), SPONGE, "linear_ramp", end_values=1),
    )
    between = 4 / sum(1 / np.roll(shear, (-i, -k), (0, 1)) for i in (0, 1) for k in (0, 1))
    media = [2 / (rho + np.roll(rho, -1, axis)) for axis in (0, 1)] + [
        lame + 2 * shear,
        lame,
        between,
    ]
    media = [np.float32(a * dt / spacing) for a in media]
    fade = np.float32(np.exp(-9 * fastest * dt / (SPONGE * spacing) * depth**2))
    fields = (
        np.random.default_rng(0).uniform(0, 1e-25, (5, *rho.shape)).astype(np.float32)
    )  # No denormals.
    at, weights = _taps(np.array([source]) / spacing + SPONGE)
    taps = [_taps(receivers / spacing + SPONGE - shift) for shift in np.identity(2) / 2]
    times = dt * np.arange(int(length / dt))
    phase = (1.1 * times * np.mean(omegas) / 2 - 4.5) ** 2
    moment, velocities = (
        (1 - 2 * phase) * np.exp(-phase),
        np.empty((len(times) - 1, len(receivers), 2)),
    )
    for step, change in enumerate(np.diff(moment)):
        _step(*fields, *media, fade)
        for axis, (nodes, factors) in enumerate(taps):
            fields[2 + axis][at] -= 1e9 * change * weights
            velocities[step, :, axis] = (fields[axis][nodes] * factors).sum(axis=(1, 2))
    spectra = np.tensordot(np.exp(-1j * np.outer(omegas, times[1:] - dt / 2)), velocities, 1)
    return (
        spectra
        / (1j * omegas * (np.exp(-1j * np.outer(omegas, times)) @ moment) * 1e9 * spacing**2)[
            :, None, None
        ]
    )
