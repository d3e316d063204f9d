"""Trying the start on a few gathers: does it skip cycles, and does it need the wavelet estimated?"""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import ComplexArray
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.auto.gathers import Gathers
from parhelm.inversion.misfits.calibration import best_factors
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.table import Target
from parhelm.inversion.verdict.phases import are_skipped, slow_wavelength
from parhelm.modelling.plan import Modelling, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.divided_model import DividedModel


@dataclass(frozen=True)
class Probe:
    """How the start fits at one frequency.

    `skipped` is the part of the traces that are cycle-skipped, if each gather has its best wavelet.
    `factor` is the usual ratio of the nearest observed traces to the modelled ones.
    """

    skipped: float
    factor: complex


def probe(
    model: DividedModel,
    sample: Gathers,
    frequency: float,
    wavelet: Wavelet | None,
    offsets: tuple[float, float],
    settings: Modelling,
) -> Probe:
    """Model the traces of a `sample` between two `offsets`, and compare them. Collective."""
    distances = sample.data.survey.offsets
    kept = (distances >= offsets[0]) & (distances <= offsets[1])
    if not kept.any():
        return Probe(0.0, 1)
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
    sizes = np.median(abs(values))
    factors = best_factors(
        Target("huber", values, np.ones(len(values)), sizes or 1), modelled, gathers
    )
    runs = gathers + np.arange(channels).repeat(len(labels)) * (labels.max() + 1)
    wavelength = slow_wavelength(plan, sample.spacing())
    skipped = are_skipped(values, factors[gathers] * modelled, runs, wavelength).mean()
    is_near = np.tile(distances[kept] <= np.quantile(distances[kept], 0.1), channels)
    return Probe(float(skipped), _usual_ratio(values[is_near], modelled[is_near]))


def _usual_ratio(observed: ComplexArray, modelled: ComplexArray) -> complex:
    ratios = observed[modelled != 0] / modelled[modelled != 0]
    return complex(np.median(ratios.real), np.median(ratios.imag)) if len(ratios) else 0j
