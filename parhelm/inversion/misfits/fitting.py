"""Which data are fitted, with which weights, and under which misfit.

A trace is fitted if its offset lies within the limits and its shot is not withheld. Its residual has
the weight w = (offset / mean offset)^`offset_power`, times any weight that the user gives. The default
misfit is ½ Σ |w (modelled − observed)|², and `misfits.table` holds the others.

`Fitting` holds these choices. `observed_data` applies them to the data, and the resulting `Observed`
gives the `Target` that is fitted at each frequency.
"""

import dataclasses
import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.core.components import value_indices
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.pieces import Piecewise, Runs, spans
from parhelm.core.survey import Survey, trace_weights
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.calibration import Calibration, Factors
from parhelm.inversion.misfits.recorded import modelling_for
from parhelm.inversion.misfits.table import MISFITS, LeastSquares, Target
from parhelm.inversion.misfits.withholding import Withholding, withheld_sources
from parhelm.modelling.forward import with_wavelet
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.workload import DataBytes
from parhelm.physics.table import physics_of
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import NO_LIMIT, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce
from parhelm.runtime.sharing import ALONE, Sharing

FAR = 2.0
"""Wavelengths from the source."""


@dataclass(frozen=True, kw_only=True)
class Offsets(Withholding):
    """Which traces are fitted."""

    min_offset: float = option(0.0, "leave out traces nearer their source", unit="m", at_least=0)
    max_offset: float | None = option(
        None, "leave out traces farther off", unit="m", above=0, at_most=NO_LIMIT
    )


@dataclass(frozen=True, kw_only=True)
class Fitting(Offsets):
    """How the traces are fitted, and by which parameters."""

    parameters: tuple[str, ...] = option(("vp",), "those that may change", choices=PARAMETERS)
    misfit: str = option("l2", "the measure of the residuals", choices=MISFITS)
    misfit_threshold: float = option(
        0.5,
        "where huber and student leave l2, as a part of the data's median size; normalized's floor",
        above=0,
    )
    estimate_source: str | None = option(
        None,
        "fit the wavelet too: one for all shots (if given alone), or one for each",
        choices=("all", "each"),
        bare="all",
    )
    estimate_coupling: str | None = option(
        None,
        "fit a factor for each receiver too: complex (if given alone), or a real gain and sign",
        choices=("complex", "real"),
        bare="complex",
    )
    offset_power: float = option(
        0.0, "weight residuals by this power of the offset over its mean", at_least=0, at_most=10
    )

    @property
    def counts_weak_traces(self) -> bool:
        """Whether the misfit gives weak traces as much say as strong ones."""
        return not issubclass(MISFITS[self.misfit], LeastSquares)

    @property
    def is_robust(self) -> bool:
        """Whether the misfit leaves least squares at a part of the data's median size."""
        return MISFITS[self.misfit].has_threshold and not self.counts_weak_traces


@dataclass(frozen=True)
class Observed:
    """The `data` to fit, with the wavelet that models them, and the user's weight for each trace.

    Offsets count in the weights as parts of the `mean_offset`. Traces count out to the part `reach` of the
    way from the least offset to the longest, and above the frequency `top` that shrinks with the wavelength.
    The traces of any `withheld` sources are modelled with the others, but only to judge the fit.
    """

    data: Data
    weights: RealArray
    fitting: Fitting
    top: float = np.inf
    mean_offset: float = 1.0
    withheld: IndexArray | None = None
    reach: float = 1.0

    def select(self, frequencies: ArrayLike, top: float = np.inf, reach: float = 1.0) -> "Observed":
        """Return the part at some frequencies."""
        return dataclasses.replace(self, data=self.data.view(frequencies), top=top, reach=reach)

    def of_traces(self, traces: IndexArray) -> "Observed":
        """Return some of the traces."""
        data = self.data.select(traces=traces)
        return dataclasses.replace(self, data=data, weights=self.weights[traces], top=np.inf)

    @property
    def has_even_weights(self) -> bool:
        """Whether all traces weigh the same, up to the frequency `top`."""
        is_repeated = self.weights.strides == (0,)
        return not self.fitting.offset_power and (is_repeated or not np.ptp(self.weights))

    @property
    def held_bytes(self) -> int:
        """The memory that the values and the weights take on every rank."""
        return self.data.held_bytes + 2 * self.weights.strides[0] * len(self.weights)

    @property
    def all_weights(self) -> Piecewise:
        """The weight of every trace, up to the frequency `top`."""
        return Piecewise.of_rows(self.weights.shape, float, self._weights_of)

    def _weights_of(self, traces: IndexArray | slice) -> RealArray:
        if not self.fitting.offset_power:
            return self.weights[traces]
        offsets = self.data.survey.offsets_of(traces)
        return (offsets / self.mean_offset) ** self.fitting.offset_power * self.weights[traces]

    @cached_property
    def _offset_range(self) -> tuple[float, float]:
        return self.data.survey.offset_range()

    def _weights_at(self, index: int, traces: Runs) -> RealArray:
        """Return the weight of each value of some `traces`, at one frequency."""
        part = min(self.top / self.data.frequencies[index], 1)
        if self.reach < 1:
            least, longest = self._offset_range
            part *= self.reach + (1 - self.reach) * least / (longest or 1)
        if part >= 1 and self.has_even_weights:
            return np.broadcast_to(self.weights[0], len(traces) * self.channels)
        weights = np.empty((len(traces), self.channels))
        for span in spans(len(traces)):
            weights[span] = self._weights_of(traces[span])[:, None]
            if part < 1:
                offsets = self.data.survey.offsets_of(traces[span])
                weights[span] *= offsets[:, None] <= part * self._offset_range[1] * (1 + 1e-6)
        return weights.ravel()

    def target(self, index: int) -> Target:
        """Return all that is fitted at one frequency. A trace's components follow one another."""
        every = Runs(np.array([0]), np.array([self.data.shape[1]]))
        return self.target_of(index, every, self.data.values[index].ravel(), ALONE)

    def target_of(self, index: int, traces: Runs, values: ComplexArray, sharing: Sharing) -> Target:
        """Return what is fitted by some `traces`, given their `values`.

        Collective over the ranks that are `sharing` the frequency's traces.
        """
        weights = self._weights_at(index, traces)
        threshold = self.fitting.misfit_threshold
        if self.fitting.is_robust:
            sizes = abs(weights * values)
            median = sharing.median(sizes[sizes > 0])
            threshold *= 1.0 if np.isnan(median) else median
        return Target(self.fitting.misfit, values, weights, threshold)

    def are_used(self, traces: Runs) -> Array:
        """Return a mask of those values of some `traces` whose shots are not withheld."""
        assert self.withheld is not None
        pairs = self.data.survey.pairs
        pieces = [np.isin(pairs[traces[span]][:, 0], self.withheld) for span in spans(len(traces))]
        return ~np.concatenate(pieces).repeat(self.channels)

    @property
    def channels(self) -> int:
        """The components of each trace."""
        return math.prod(self.data.shape[2:])

    def calibration(
        self, traces: Runs | IndexArray | None = None, sharing: Sharing = ALONE
    ) -> Calibration:
        """Return which wavelet and which coupling each value has, of some `traces` or of all."""
        fitting = self.fitting
        channels = self.channels
        pairs = self.data.survey.pairs
        count = len(pairs if traces is None else traces)
        shots = sensors = np.broadcast_to(np.int64(0), count * channels)
        if fitting.estimate_source == "each" or fitting.estimate_coupling:
            sources, receivers = pairs[slice(None) if traces is None else traces[:]].T
            if fitting.estimate_source == "each":
                shots = np.repeat(sources, channels)
            sensors = value_indices(receivers, channels)
        fits_wavelets = bool(fitting.estimate_source)
        return Calibration(shots, sensors, fits_wavelets, fitting.estimate_coupling, sharing)

    def data_bytes(self) -> DataBytes:
        """Return what a rank holds for each value, to find the misfit and its gradient."""
        fitting = self.fitting
        is_even = (
            self.has_even_weights and self.top >= self.data.frequencies.max() and self.reach == 1
        )
        held = DataBytes(own=16 if is_even else 24, row=3 / self.channels)
        if self.withheld is not None:
            held += DataBytes(own=9)
        if fitting.is_robust:
            held += DataBytes(share=48)
        if fitting.estimate_source == "all" or fitting.estimate_coupling:
            held += DataBytes(own=16, share=48 if fitting.misfit == "l2" else 300)
        if fitting.estimate_coupling:
            held += DataBytes(share=400)
            if fitting.estimate_source == "each":  # Newton's matrix has an entry for each trace.
                held += DataBytes(row=750)
        return held

    def given_factors(self, index: int) -> Factors:
        """Return the factors at one frequency before any is estimated."""
        survey = self.data.survey
        assert self.data.wavelet is not None
        wavelets = self.data.wavelet[index : index + 1]
        if self.fitting.estimate_source == "each":
            wavelets = np.zeros(len(survey.sources), complex)
        return Factors(wavelets, np.ones(len(survey.receivers) * self.channels, complex))


def observed_data(
    data: Data,
    frequencies: ArrayLike | None,
    wavelet: Wavelet | None,
    fitting: Fitting,
    weights: ArrayLike | None = None,
    *,
    with_withheld: bool = False,
) -> Observed:
    """Return the part of `data` that is to be fitted, and if asked the withheld shots with it."""
    if data.field != "total":
        raise InputError("these are scattered data, but waveform fitting needs the total field")
    survey = data.survey
    kept = within_offsets(survey, fitting)
    mean_offset = 1.0
    if fitting.offset_power:
        total = sum(survey.offsets_of(span)[kept[span]].sum() for span in spans(len(kept)))
        mean_offset = total / np.count_nonzero(kept) or 1.0
    given = None if weights is None else trace_weights(survey, weights)
    used = without_withheld(survey, kept, fitting)
    withheld = None
    if not with_withheld:
        kept = used
    elif fitting.withhold:
        withheld = withheld_sources(survey, fitting.withhold)
    chosen = with_wavelet(data.view(frequencies, kept), wavelet)
    factors = np.broadcast_to(1.0, chosen.shape[1]) if given is None else given[kept]
    return Observed(chosen, factors, fitting, mean_offset=mean_offset, withheld=withheld)


def within_offsets(survey: Survey, fitting: Offsets) -> Array:
    """Return a mask of the traces that the limits on the offset leave."""
    survey.require_located()
    if not (fitting.min_offset or fitting.max_offset):
        return np.ones(len(survey.pairs), bool)

    def are_within(span: slice) -> Array:
        offsets = survey.offsets_of(span)
        return (offsets >= fitting.min_offset) & (offsets <= (fitting.max_offset or np.inf))

    kept = survey.by_trace(are_within)
    if not kept.any():
        least, greatest = survey.offset_range()
        raise InputError(
            f"-min_offset and -max_offset leave no trace; the offsets run from {least:,.6g} "
            f"to {greatest:,.6g} m"
        )
    return kept


def without_withheld(survey: Survey, kept: Array, fitting: Offsets) -> Array:
    """Return a mask of those `kept` traces whose shots are not withheld."""
    if not fitting.withhold:
        return kept
    used = kept & ~survey.of_sources(withheld_sources(survey, fitting.withhold))
    if np.count_nonzero(used) in (0, np.count_nonzero(kept)):
        raise InputError(
            f"with -withhold {fitting.withhold}, the {'withheld' if used.any() else 'used'} shots "
            "have no trace between -min_offset and -max_offset; change one of the three"
        )
    return used


def fitting_plan(
    model: Model,
    observed: Observed,
    settings: Modelling,
    comm: Comm,
    workload: Workload | None = None,
) -> Plan:
    """Return the plan for a misfit and its gradient, or for a further `workload`."""
    data = observed.data
    fitting = observed.fitting
    settings = modelling_for(data, settings)
    physics = physics_of(settings)
    for name in fitting.parameters:
        if name not in model.parameters:
            raise InputError(f"the model has no {name}; give -{name}, as a file or a number")
        if PARAMETERS[name].is_3d and model.grid.ndim == 2:
            raise InputError(f"{name} can be fitted only in 3D; leave it out of -parameters")
        physics.check_unknown(name, data.survey.ndim)
    workload = workload or Workload(
        solves=2,
        held=observed.held_bytes,
        data=observed.data_bytes(),
        traces_only=fitting.estimate_source != "each",
        precision="rough",
    )
    if fitting.counts_weak_traces:
        workload = dataclasses.replace(workload, precision="fine")
    elif fitting.offset_power > 1 or np.ptp(observed.weights) or _are_all_far(model, data, comm):
        workload = dataclasses.replace(workload, precision="usual")
    workload = dataclasses.replace(workload, fitted=fitting.parameters)
    return Plan(model, data.survey, data.complex_frequencies, settings, comm, workload)


def plan_for_result(
    model: DividedModel,
    start: DividedModel,
    observed: Observed,
    settings: Modelling,
    workload: Workload | None = None,
) -> Plan:
    """Return the plan on which to judge a `model` that an inversion has reached from a `start`."""
    # The model's own grid was accepted for the start, and a new plan might refuse a slower one.
    planned = start if settings.grid == "model" else model
    return fitting_plan(planned, observed, settings, start.slabs.comm, workload)


def _are_all_far(model: Model, data: Data, comm: Comm) -> bool:
    """Return whether no trace lies within a few wavelengths of its source, so that all are weak."""
    wavelength = divide(model, comm).limits["vp"][0] / data.frequencies.max()
    return data.survey.offset_range()[0] > FAR * wavelength


def warn_of_near_traces(plan: Plan) -> None:
    """Say so if some traces lie where a mesh cannot represent the source's singular field."""
    # The limit counts as it is printed, so that giving it ends the warning.
    limit = float(f"{max(mesh.near_field for mesh in plan.meshes):.3g}")
    if count := plan.traces_within(limit):
        message = (
            f"{count:,} traces lie within {limit:g} m of their source, where modelled values "
            f"depend on the grid; unless the data were modelled alike, give -min_offset {limit:g}"
        )
        announce(plan.comm, message, logging.WARNING)
