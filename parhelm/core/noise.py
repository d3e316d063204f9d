"""Seeded noise."""

import copy
from typing import TypeVar

import numpy as np

from parhelm.core.arrays import non_negative
from parhelm.core.data import Data
from parhelm.core.records import Records

Signal = TypeVar("Signal", Data, Records)


def add_noise(signal: Signal, level: float, seed: int = 0) -> Signal:
    """Return data or records with white Gaussian noise added.

    Parameters
    ----------
    signal
        `Data` or `Records`, which are not changed.
    level
        ‖noise‖ / ‖signal‖, over all the traces. For data it holds at each frequency.
    seed
        The same seed gives the same noise.

    Returns
    -------
    Data or Records
        A noisy copy of `signal`.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> data = parhelm.Data(parhelm.Survey([(0, 0)], [(10, 0), (20, 0)]), [5], [[3, 4j]])
    >>> noise = parhelm.add_noise(data, 0.1).values - data.values
    >>> round(float(np.linalg.norm(noise)), 6)
    0.5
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
