"""Records under mutes, damping and the line-source correction, still in time."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from parhelm.core.arrays import Array, RealArray
from parhelm.core.data import damped
from parhelm.core.records import TraceStream
from parhelm.modelling.transform import Conditioning, sample_weights
from parhelm.plotting.filters import padded_spectra
from parhelm.plotting.shots import require_interval


class Conditioned:
    """A stream whose spectra are those that `to_frequencies` gives under a `conditioning`."""

    def __init__(self, stream: TraceStream, conditioning: Conditioning) -> None:
        require_interval(stream, "a mute, a window, damping or -to_2d")
        if conditioning.mute_velocity or conditioning.to_2d in ("offset", "surface"):
            stream.survey.require_located()
        self._stream = stream
        self._conditioning = conditioning
        self.survey = stream.survey
        self.dt = stream.dt
        self.field = stream.field
        self.components = stream.components
        self.receiver_type = stream.receiver_type
        self.samples = stream.samples
        self.starts = stream.starts

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        lags = self.dt * np.arange(self.samples, dtype=float)
        offsets = self.survey.offsets
        for run, block in self._stream.blocks():
            starts = self.starts[run, None]
            weights = sample_weights(self._conditioning, starts, lags, offsets[run, None], self.dt)
            weights = weights * np.exp(-self._conditioning.damping * (starts + lags))
            values = block.reshape(*block.shape[:2], -1) * weights[..., None]
            if self._conditioning.to_2d:
                values = self._half_integrated(values)
            yield run, values.reshape(block.shape)

    def _half_integrated(self, values: RealArray) -> RealArray:
        """Return traces (n, nt, components) filtered by √(2π/iω), without their mean."""
        frequencies, spectra = padded_spectra(values, self.dt)
        spectra[:, 0] = 0
        spectra[:, 1:] /= np.sqrt(1j * damped(frequencies[1:, None], self._conditioning.damping))
        return fft.irfft(spectra, axis=1)[:, : self.samples]
