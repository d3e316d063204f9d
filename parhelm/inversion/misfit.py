"""The least-squares waveform misfit and its adjoint-state gradient."""

import dataclasses
import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, IndexArray, RealArray
from parhelm.core.data import Data
from parhelm.core.errors import InputError, RunError
from parhelm.core.model import Gradient, Model
from parhelm.core.wavelets import Wavelet
from parhelm.modelling.forward import source_spectrum
from parhelm.modelling.plan import Modelling, Plan, Purpose
from parhelm.modelling.simulation import Simulation, Task
from parhelm.operators.derivatives import Correlation
from parhelm.runtime.collective import communicator, sum_in_place
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.progress import Progress, announce

NEAR_CELLS = 1.5


@dataclass(frozen=True, kw_only=True)
class Fitting(Settings):
    """Which traces are fitted, and how."""

    misfit: str = option("l2", "the measure of the residuals", choices=("l2",))
    estimate_source: str | None = option(
        None,
        "fit the wavelet too: one for all shots (if given alone), or one for each",
        choices=("all", "each"),
        bare="all",
    )
    min_offset: float = option(0.0, "leave out traces nearer their source", unit="m", at_least=0)
    max_offset: float | None = option(None, "leave out traces farther off", unit="m", above=0)


def observed_data(
    data: Data, frequencies: ArrayLike | None, wavelet: Wavelet | None, fitting: Fitting
) -> Data:
    """Return the part of `data` that is to be fitted, with the wavelet that models it."""
    if data.field != "total":
        raise InputError("these are scattered data, but waveform fitting needs the total field")
    if data.values.ndim != 2:
        raise InputError("these data hold displacements, but acoustic fitting needs pressure")
    data.survey.require_located()
    offsets = data.survey.offsets
    kept = (offsets >= fitting.min_offset) & (offsets <= (fitting.max_offset or np.inf))
    if not kept.any():
        raise InputError(
            f"-min_offset and -max_offset leave no trace; the offsets run from {offsets.min():,.6g} "
            f"to {offsets.max():,.6g} m"
        )
    observed = data.select(frequencies, None if kept.all() else kept)
    if wavelet is not None or observed.wavelet is None:
        observed.wavelet = source_spectrum(wavelet, observed.complex_frequencies)
    return observed


def fitting_plan(
    model: Model, observed: Data, settings: Modelling, fitting: Fitting, comm: Comm, held: float = 0
) -> Plan:
    """Return the plan for a misfit and its gradient."""
    purpose = Purpose(solves=2, held=held, traces_only=fitting.estimate_source != "each")
    return Plan(model, observed.survey, observed.complex_frequencies, settings, comm, purpose)


def warn_of_near_traces(plan: Plan) -> None:
    """Say so if some traces lie where a mesh cannot represent the source's singular field."""
    limit = NEAR_CELLS * max(max(mesh.grid.spacing) for mesh in plan.meshes)
    if count := np.count_nonzero(plan.survey.offsets < limit):
        message = (
            f"{count:,} traces lie within {limit:.3g} m of their source, where modelled values "
            f"depend on the grid; unless the data were modelled alike, give -min_offset {limit:.3g}"
        )
        announce(plan.comm, message, logging.WARNING)


class WaveformMisfit:
    """J = ½ Σ |W d(vp) − observed|², on the meshes of one simulation. Collective.

    An estimated W minimises J, so its own change with vp adds nothing to the gradient.
    """

    def __init__(self, simulation: Simulation, observed: Data, fitting: Fitting) -> None:
        self._simulation, self._observed, self._estimate = (
            simulation,
            observed,
            fitting.estimate_source,
        )
        self.illumination: RealArray | None = None

    def evaluate(
        self, model: DividedModel, *, illuminate: bool = False, progress: Progress | None = None
    ) -> Gradient:
        """Return J and this rank's part of its gradient. With `illuminate`, also set the pseudo-Hessian."""
        observed, comm = self._observed, self._simulation.plan.comm
        shape = len(observed.frequencies), len(self._simulation.plan.shots.sources)
        shared = observed.wavelet
        if self._estimate == "all":
            responses = self._simulation.responses(model)
            rows = np.repeat(np.arange(shape[0]), responses.shape[1])
            shared = _best_wavelet(responses.ravel(), observed.values.ravel(), rows)
        assert shared is not None
        misfits, separate = np.zeros(shape), np.zeros(shape, complex)
        sums = self._simulation.zeros(1 + illuminate)

        def correlate(task: Task) -> None:
            with log_stage("Correlate"):
                correlation = Correlation(
                    task.operator, illuminate=illuminate, lean=task.solver.is_lean
                )
            for block in task.blocks():
                incident = block.incident()
                response, target = block.sample(incident), observed.values[task.index, block.traces]
                wavelet = shared[task.index]
                if self._estimate == "each":
                    estimates = _best_wavelet(response, target, block.rows)
                    separate[task.index, block.sources] = estimates * task.leads
                    wavelet = estimates[block.rows]
                residual = wavelet * response - target
                energy = np.bincount(block.rows, abs(residual) ** 2)
                misfits[task.index, block.sources] = energy / 2 * task.leads
                # δd = −R A⁻¹ δA u, and A is symmetric, so δJ = Re vᵀ δA u with this v.
                adjoint = block.backward(-wavelet * residual.conj())
                with log_stage("Correlate"):
                    incident.correlate(adjoint, correlation)
            with log_stage("Correlate"):
                sums[0] += correlation.gradient()[0]
                if illuminate:
                    sums[1] += correlation.illumination()

        with np.errstate(over="ignore", invalid="ignore"):
            self._simulation.sweep(model, correlate, progress)
        misfit = float(sum_in_place(comm, misfits).sum())
        sums = self._simulation.collect(sums)
        if not np.isfinite(misfit + model.slabs.total(sums)):
            raise RunError("the misfit or its gradient is not finite; check the data's scale")
        if illuminate:
            self.illumination = sums[1]
        estimated = {"all": shared, "each": sum_in_place(comm, separate)}.get(self._estimate or "")
        return Gradient(misfit, sums[0], model.grid, estimated)


def _best_wavelet(response: ComplexArray, target: ComplexArray, groups: IndexArray) -> Array:
    """Return the W of each group that minimises Σ |W response − target|²; 0 if it has no response."""
    product, energy = response.conj() * target, np.bincount(groups, abs(response) ** 2)
    total = np.bincount(groups, product.real) + 1j * np.bincount(groups, product.imag)
    return total / np.where(energy > 0, energy, 1)


def gradient(
    model: Model,
    data: Data,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    comm: Comm | None = None,
) -> Gradient:
    """Return J = ½ Σ |modelled − observed|² and the exact ∂J/∂vp of the discrete problem.

    The defaults are all of the data's frequencies, and its wavelet or else an impulse. Collective.
    """
    comm, fitting = communicator(comm), fitting or Fitting()
    observed = observed_data(data, frequencies, wavelet, fitting)
    plan = fitting_plan(model, observed, settings or Modelling(), fitting, comm)
    plan.announce()
    warn_of_near_traces(plan)
    with Simulation(plan) as simulation, Progress(comm, "gradient") as progress:
        found = WaveformMisfit(simulation, observed, fitting).evaluate(
            plan.model, progress=progress
        )
    return dataclasses.replace(found, vp=plan.model.result(found.vp))
