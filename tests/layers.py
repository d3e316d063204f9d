"""Exact elastic waves in flat layers, from the potentials of each layer and a sum over wavenumbers."""

import numpy as np


def _waves(k, omega, vp, vs, rho):
    """Return the vertical rates of P and S waves going down and up, and their (ux, uz, σxz, σzz)."""
    p, s = (np.sqrt(k**2 - (omega / speed) ** 2 + 0j) for speed in (vp, vs))
    rates, dx, mu = np.stack([-p, -s, p, s], axis=1), -1j * k[:, None], rho * vs**2
    is_p = np.array([True, False, True, False])
    ux, uz = np.where(is_p, dx, -rates), np.where(is_p, rates, dx)
    normal = (rho * vp**2 - 2 * mu) * (dx * ux + rates * uz) + 2 * mu * rates * uz
    return rates, np.stack([ux, uz, mu * (rates * ux + dx * uz), normal], axis=1)


def impedance(k, tops, vp, vs, rho, omega):
    """Return the matrices that take the ground's displacement to the traction on it."""
    below = _waves(k, omega, vp[-1], vs[-1], rho[-1])[1]
    ratio = below[:, 2:, :2] @ np.linalg.inv(below[:, :2, :2])
    for i in range(len(tops) - 2, -1, -1):
        rates, waves = _waves(k, omega, vp[i], vs[i], rho[i])
        fading = np.exp(rates[:, :2] * (tops[i + 1] - tops[i]))
        mismatch = waves[:, 2:] - ratio @ waves[:, :2]
        reflection = -np.linalg.solve(mismatch[..., 2:], mismatch[..., :2])
        top = waves[..., :2] + waves[..., 2:] @ (fading[:, :, None] * reflection * fading[:, None])
        ratio = top[:, 2:] @ np.linalg.inv(top[:, :2])
    return ratio


def surface_motion(tops, vp, vs, rho, q, frequency, offsets):
    """Return the displacement (offsets, 2) of the ground under a unit line force downwards."""
    omega, loss = 2 * np.pi * frequency, 1 - 0.5j / q
    step, last = omega / max(vp) / (3 * q), 2.5 * omega / min(vs) + 60 / min(offsets)
    k = np.arange(step / 2, last, step)
    stiffness = impedance(k, tops, np.divide(vp, loss), np.divide(vs, loss), rho, omega)
    ux, uz = (-np.linalg.inv(stiffness)[..., 1] * np.exp(-30 * (k[:, None] / last) ** 10)).T
    phases = np.outer(offsets, k)
    return np.c_[-1j * np.sin(phases) @ ux, np.cos(phases) @ uz] * step / np.pi
