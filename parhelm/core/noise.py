"""Seeded noise."""

import copy
from typing import TypeVar

import numpy as np

from parhelm.core.arrays import non_negative
from parhelm.core.data import Data
from parhelm.core.records import Records

Signal = TypeVar("Signal", Data, Records)


def add_noise(signal: Signal, level: float, seed: int = 0) -> Signal:
    """Return data or records plus white Gaussian noise with ‖noise‖ = `level` ‖signal‖.

    For data, that holds at each frequency.
    """
    level = non_negative("the noise level", level)
    random = np.random.default_rng(seed)
    noisy = copy.copy(signal)
    if isinstance(noisy, Data):
        rows = noisy.values.reshape(len(noisy.frequencies), -1)
        noise = random.standard_normal(rows.shape) + 1j * random.standard_normal(rows.shape)
        noise *= level * (np.linalg.norm(rows, axis=1) / np.linalg.norm(noise, axis=1))[:, None]
        noisy.values = (rows + noise).reshape(noisy.values.shape)
    else:
        noise = random.standard_normal(noisy.seismograms.shape)
        noise *= level * np.linalg.norm(noisy.seismograms) / np.linalg.norm(noise)
        noisy.seismograms = noisy.seismograms + noise
    return noisy
