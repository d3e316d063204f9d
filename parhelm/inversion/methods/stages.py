"""The stages of a waveform inversion: their data, and their plans.

A waveform misfit has false minima where modelled waves arrive more than half a cycle from the observed
ones. Low frequencies have the fewest, so an inversion fits one band of frequencies after another, and
starts each from the last one's model (Virieux and Operto, 2009). A stage is one band of one set of data.

`Stages` checks the options and plans every stage before any is solved, so that a job which cannot fit
is refused at once. `methods.waveform_stages` makes the iterations.
"""

import copy
import dataclasses
import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.methods.bands import stage_bands
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.methods.restarts import restart_settings
from parhelm.inversion.misfits.fitting import Fitting, Observed, fitting_plan, observed_data
from parhelm.inversion.unknowns import Unknowns, least_ratio
from parhelm.io.checkpoint import digested, named_options
from parhelm.modelling.forward import problem_inputs
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.workload import DataBytes
from parhelm.physics.interface import Feature
from parhelm.physics.table import physics_of
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce
from parhelm.runtime.slabs import Divided


def _refuse(choice: str, obstacles: dict[str, Any]) -> None:
    """Raise an error if an option's `choice` meets any of the `obstacles`, which are flags by name."""
    met = [name for name, is_met in obstacles.items() if is_met]
    if met:
        raise InputError(
            f"{choice} does not work with {' or '.join(met)}; leave out one or the other"
        )


def observed_sets(
    sets: Sequence[Data],
    frequencies: ArrayLike | None,
    wavelet: Wavelet | None,
    fitting: Fitting,
    weights: ArrayLike | None,
    optimization: Optimization,
) -> list[Observed]:
    """Return what the stages model of each set of data. With -patience, that includes withheld shots."""
    watches = bool(optimization.patience)
    return [
        observed_data(data, frequencies, wavelet, fitting, weights, with_withheld=watches)
        for data in sets
    ]


class Stages:
    """An inversion's checked inputs, and each stage's data and plan. Collective.

    Each of the `bands` is a stage for every one of the `sets` of data in turn.
    """

    def __init__(
        self,
        model: Model,
        sets: Sequence[Observed],
        mask: ArrayLike | None,
        prior: Model | None,
        settings: Modelling,
        optimization: Optimization,
        comm: Comm,
    ) -> None:
        self.settings = settings
        self.optimization = optimization
        self.comm = comm
        self._sets = sets
        start = divide(model, comm)
        names = sets[0].fitting.parameters
        ratio = least_ratio(start, settings, optimization.least_vp_vs)
        self.unknowns = Unknowns(start, names, mask, optimization, least_ratio=ratio)
        self.prior = None if prior is None else self._prior(divide(prior, comm))
        self._check(sets[0])
        data = sets[0].data
        offsets = data.survey.offsets if optimization.near_offsets_first else np.zeros(0)
        bands = stage_bands(np.unique(data.frequencies), offsets, optimization)
        self.bands = [band for band in bands for _ in sets]
        self.observed = [
            part.select(band.frequencies, band.top, band.reach) for band in bands for part in sets
        ]
        # Stages at the same frequencies share a plan.
        known: dict[bytes, Plan] = {}
        self.plans = []
        for observed in self.observed:
            key = observed.data.complex_frequencies.tobytes()
            if key not in known:
                known[key] = self._plan(self.unknowns.start, observed)
            self.plans.append(known[key])

    def _prior(self, prior: DividedModel) -> RealArray:
        """Check the prior model, and return it as a vector of unknowns."""
        missing = set(self.unknowns.names) - set(prior.parts)
        if not prior.grid.matches(self.unknowns.start.grid) or missing:
            raise InputError(
                f"the prior must lie on the model's grid and hold {', '.join(self.unknowns.names)}"
            )
        if self.optimization.penalise_change:
            raise InputError("-penalise_change takes the start as the prior; leave out -prior")
        if not self.optimization.is_penalised:
            raise InputError("a prior needs -prior_weight, -tikhonov or -total_variation")
        return self.unknowns.vector(prior)

    def _check(self, observed: Observed) -> None:
        """Refuse options that do not work together, or with these data."""
        optimization = self.optimization
        fitting = observed.fitting
        survey = observed.data.survey
        if len(optimization.parameter_weights or fitting.parameters) != len(fitting.parameters):
            raise InputError(
                f"-parameter_weights takes one number for each of {','.join(fitting.parameters)}"
            )
        physics = physics_of(self.settings)
        obstacles = {
            f"-misfit {fitting.misfit}": fitting.misfit != "l2",
            "-estimate_source each": fitting.estimate_source == "each",
            "-near_offsets_first": optimization.near_offsets_first,
            "-restarts": optimization.restarts,
            "-patience": optimization.patience,
            "-estimate_coupling": fitting.estimate_coupling,
            "-offset_power or -trace_weights": not observed.has_even_weights,
        }
        if optimization.optimizer == "wri":
            physics.require(Feature.RECONSTRUCTION)
            require_isotropic(self.unknowns.start, "-optimizer wri", "use another -optimizer")
            obstacles["-parameters other than vp"] = fitting.parameters != ("vp",)
            obstacles["-flat_stages"] = bool(optimization.flat_stages)
            obstacles["penalties"] = optimization.is_penalised
            obstacles["-encoded_sources"] = bool(optimization.encoded_sources)
            _refuse("-optimizer wri", obstacles)
        if optimization.encoded_sources:
            physics.require(Feature.ENCODED_SOURCES)
            shots = len(np.unique(survey.traces[:, 0]))
            if len(np.unique(survey.traces, axis=0)) != shots * len(survey.receivers):
                raise InputError(
                    "-encoded_sources needs every receiver to record every source, so -min_offset and "
                    "-max_offset may drop no trace; keep the receivers off the sources instead"
                )
            obstacles["unknowns that scale the sources, such as an acoustic rho"] = (
                self._scales_sources(observed)
            )
            _refuse("-encoded_sources", obstacles)

    def _scales_sources(self, observed: Observed) -> bool:
        """Return whether the unknowns change how strongly a source acts. Collective."""
        plan = self._plan(self.unknowns.start, observed)
        sources = observed.data.survey.sources
        in_fluid = plan.meshes[0].in_fluid(plan.model.grid, sources).any()
        factors = plan.physics.point_factors(observed.fitting.parameters, sources.shape[1])
        return any(factor.at_source and (in_fluid or not factor.needs_fluid) for factor in factors)

    def fitted(self, observed: Observed) -> Observed:
        """Return a stage's data; with encoding, room for the sums, under stand-in sources."""
        count = self.optimization.encoded_sources
        if not count:
            return observed
        data = observed.data
        survey = Survey(data.survey.sources[np.zeros(count, int)], data.survey.receivers)
        values = np.zeros((data.shape[0], len(survey.pairs), *data.shape[2:]), complex)
        sums = copy.copy(data)
        sums.survey = survey
        sums.values = values
        return Observed(sums, np.full(len(survey.pairs), observed.weights[0]), observed.fitting)

    def _gathered_bytes(self) -> float:
        """Return what the options that need all the traces hold on every rank."""
        observed = self._sets[-1]
        frequencies, traces = observed.data.shape[:2]
        row = traces * observed.channels
        size = 16.0 * traces * self.optimization.near_offsets_first
        if self.optimization.encoded_sources:
            size += 100 * row
        if observed.fitting.withhold or observed.fitting.estimate_coupling:
            # The judge has the withheld shots too, which may be as many again.
            fitted_part = 1 - 1 / (observed.fitting.withhold or np.inf)
            per_row = 600 if observed.fitting.estimate_coupling else 200
            size += row * (96 * frequencies + per_row) / fitted_part
        return size

    def _plan(self, model: Model, observed: Observed) -> Plan:
        """Return the plan for some data, with room for what the optimiser holds."""
        optimization = self.optimization
        fitted = self.fitted(observed)
        vector_bytes = optimization.held_bytes(self.unknowns.start, len(self.unknowns.names))
        held = vector_bytes + sum(part.held_bytes for part in self._sets) + self._gathered_bytes()
        per_value = fitted.data_bytes()
        may_swap = observed.fitting.estimate_source != "each" and not optimization.encoded_sources
        workload = Workload(
            solves=2,
            held=held,
            data=per_value,
            traces_only=may_swap,
            repeats=len(observed.data.frequencies) > 1,
            precision="usual" if optimization.optimizer.endswith("newton") else "rough",
        )
        if observed.fitting.estimate_coupling:  # The fields wait while the factors are found.
            per_value += DataBytes(own=32)
            workload = dataclasses.replace(workload, data=per_value, repeats=True, kept_fields=1)
        if optimization.optimizer == "wri":
            workload = Workload(
                solves=4,
                fields=5,
                held=held,
                data=per_value + DataBytes(whole=64, row=16),
                shared_fields=len(observed.data.survey.receivers),
            )
        elif optimization.optimizer.endswith("newton"):
            per_value += DataBytes(own=130, share=400)
            workload = dataclasses.replace(
                workload, data=per_value, solves=12, fields=5, repeats=True, kept_fields=3
            )
        return fitting_plan(model, fitted, self.settings, self.comm, workload)

    def plan(self, stage: int, model: DividedModel) -> Plan:
        """Return a stage's plan: the starting model's, unless `model` has become too slow for it.

        Elements follow the model, so they are chosen anew for each stage.
        """
        plan = self.plans[stage]
        if not plan.meshes[-1].is_regular:
            return self._plan(model, self.observed[stage])
        if not plan.is_too_coarse_for(model):
            return plan
        if self.settings.grid == "auto":
            return self._plan(model, self.observed[stage])
        points = plan.points_per_wavelength(-1, model)
        message = f"the grid is down to {points:.2g} points a wavelength; mend the bounds or use -grid auto"
        announce(self.comm, message, logging.WARNING)
        return plan

    def settings_of(self, stage: int) -> Optimization:
        """Return how one stage updates the model."""
        if self.bands[stage].restart:
            return restart_settings(self.optimization, self.unknowns.start.grid.ndim)
        return self.optimization

    @cached_property
    def _seconds(self) -> list[float]:
        """Each stage's planned time for one sweep."""
        return [max(group.seconds(plan.costs) for group in plan.groups) for plan in self.plans]

    def later_iterations(self, stage: int) -> float:
        """Return how many of one stage's iterations would take as long as all the later stages."""
        seconds = self._seconds
        later = range(stage + 1, len(self.plans))
        total = sum(seconds[other] * (self.settings_of(other).iterations + 1) for other in later)
        return total / (seconds[stage] or 1)

    def begins_restart(self, stage: int) -> bool:
        """Return whether a stage is the first of a restart."""
        before = self.bands[stage - 1].restart if stage else 0
        return self.bands[stage].restart > before

    def label(self, stage: int) -> str:
        """Return a stage's name in the log."""
        data = self.observed[stage].data
        damping = f" damped by {data.damping:g}/s" if data.damping else ""
        band = self.bands[stage]
        fitted = frequencies_text(data.frequencies)
        if self.optimization.near_offsets_first and not band.restart:
            fitted = f"to {band.top:.3g} Hz"
            if band.top < band.frequencies[-1]:
                fitted += " and nearer offsets above"
        flat = ", flat" if band.is_flat else ""
        restart = f", restart {band.restart}" if band.restart else ""
        return f"stage {stage + 1}/{len(self.plans)}, {fitted}{damping}{flat}{restart}"

    def inputs(self) -> dict[str, object]:
        """Return all that decides the result."""
        sets = [part.data for part in self._sets]
        slabs = self.unknowns.slabs
        return (
            problem_inputs(self.unknowns.start, sets[0].survey, self.settings)
            | named_options(self._sets[0].fitting, self.optimization)
            | {"-frequencies": [data.complex_frequencies for data in sets]}
            | {
                "the data": digested(self.comm, [data.piecewise for data in sets]),
                "the wavelet": [data.wavelet for data in sets],
                "the weights": digested(self.comm, [part.all_weights for part in self._sets]),
                "the prior": None if self.prior is None else Divided(self.prior, slabs),
            }
        )
