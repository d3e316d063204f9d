"""Trying the start on a few gathers: does it skip cycles, and does it need the wavelet estimated?"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import ComplexArray
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.auto.gathers import Gathers
from parhelm.inversion.misfits.calibration import best_factors
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.table import Target
from parhelm.inversion.verdict.phases import are_skipped, in_traces, slow_wavelength
from parhelm.modelling.plan import Modelling, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.divided_model import DividedModel

NEAR = 1.5
"""Beyond so many wavelengths, a wrong start turns the phase as much as a wrong wavelet could."""


@dataclass(frozen=True)
class Probe:
    """How the start fits at one frequency.

    `has_wavelet` says whether a wavelet is known, and fits the nearest traces. `skipped` is the part of
    the traces that are cycle-skipped, under that wavelet or else under each gather's best.
    """

    skipped: float
    has_wavelet: bool


def probe(
    model: DividedModel,
    sample: Gathers,
    frequency: float,
    wavelet: Wavelet | None,
    offsets: tuple[float, float],
    settings: Modelling,
) -> Probe:
    """Model the traces of a `sample` between two `offsets`, and compare them. Collective."""
    is_known = wavelet is not None or sample.data.wavelet is not None
    distances = sample.data.survey.offsets
    kept = (distances >= offsets[0]) & (distances <= offsets[1])
    if not kept.any():
        return Probe(0.0, is_known)
    observed = observed_data(sample.data.select(traces=kept), [frequency], wavelet, Fitting())
    workload = Workload(traces_only=True, precision="rough")
    plan = fitting_plan(model, observed, settings, model.slabs.comm, workload)
    with Simulation(plan) as simulation:
        responses = simulation.responses(model)[0]
    assert observed.data.wavelet is not None
    channels = observed.channels
    labels = np.unique(sample.labels[kept], return_inverse=True)[1]
    # Each component of a gather is judged as a gather of its own.
    values, modelled = (
        array.reshape(-1, channels).T.ravel()
        for array in (observed.data.values[0], observed.data.wavelet[0] * responses)
    )
    gathers = np.tile(labels, channels)
    runs = gathers + np.arange(channels).repeat(len(labels)) * (labels.max() + 1)
    wavelength = slow_wavelength(plan)
    near = np.quantile(distances[kept], 0.1)
    is_near = np.tile(distances[kept] <= near, channels) & (values * modelled != 0)
    has_wavelet = is_known and _fits(values[is_near] / modelled[is_near], near < NEAR * wavelength)
    if not has_wavelet:
        target = Target("huber", values, np.ones(len(values)), np.median(abs(values)) or 1)
        modelled = best_factors(target, modelled, gathers)[gathers] * modelled
    widths = in_traces(wavelength, np.full(len(values), sample.spacing()))
    return Probe(float(are_skipped(values, modelled, runs, widths).mean()), has_wavelet)


def _fits(ratios: ComplexArray, judges_phase: bool) -> bool:
    """Return whether the usual one of some `ratios` of observed to modelled values is near 1."""
    if not len(ratios):
        return False
    usual = complex(np.median(ratios.real), np.median(ratios.imag))
    is_in_phase = usual.real > abs(usual.imag)
    return bool(0.5 < np.median(abs(ratios)) < 2 and (is_in_phase or not judges_phase))
