"""The waveform misfit, its adjoint-state gradient, and its Hessian by second-order adjoints."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.data import Data
from parhelm.core.errors import RunError
from parhelm.core.model import Gradient, Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.fitting import (
    Fitting,
    Observed,
    fitting_plan,
    observed_data,
    warn_of_near_traces,
)
from parhelm.inversion.local_factor import LocalFactor
from parhelm.inversion.measures import Residuals, best_wavelet, wavelet_change
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.task import Block, Task
from parhelm.runtime.collective import communicator, sum_in_place
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.progress import Progress
from parhelm.solvers.interface import Fields


@dataclass(frozen=True, eq=False)
class Evaluation:
    """J in a `model`, and this rank's part of its `gradient` (names, *slab) and any `illumination`.

    `responses` are the data of unit sources, and `wavelets` (frequencies, groups) their factors.
    """

    model: DividedModel
    value: float
    gradient: RealArray
    illumination: RealArray | None
    responses: ComplexArray
    wavelets: ComplexArray


class WaveformMisfit:
    """J = Σ cost(W g(m), observed) over traces and frequencies, on one simulation. Collective.

    An estimated W minimises J, so its own change with m adds nothing to the gradient.
    """

    def __init__(self, simulation: Simulation, observed: Observed, names: tuple[str, ...]) -> None:
        self._simulation, self._names, self._comm = simulation, names, simulation.plan.comm
        self.estimate, data = observed.fitting.estimate_source, observed.data
        assert data.wavelet is not None
        self._given, self._sources = data.wavelet[:, None], len(data.survey.sources)
        self.targets = [observed.target(index) for index in range(len(data.frequencies))]
        shots = np.repeat(data.survey.traces[:, 0], simulation.plan.channels)
        self._groups: Array = shots * (self.estimate == "each")

    def reported(self, wavelets: ComplexArray) -> ComplexArray | None:
        """Return the wavelets as a user gets them: only if they were estimated."""
        return {"all": wavelets[:, 0], "each": wavelets}.get(self.estimate or "")

    def wavelets(self, model: DividedModel) -> ComplexArray:
        """Return the given wavelets or those estimated for all shots, or room for each shot's."""
        if self.estimate != "all":
            return (
                np.zeros((len(self._given), self._sources), complex)
                if self.estimate
                else self._given
            )
        pairs = zip(self.targets, self._simulation.responses(model), strict=True)
        return np.array([best_wavelet(target, found, self._groups) for target, found in pairs])

    @staticmethod
    def _adjoint(block: Block, pull: ComplexArray) -> Fields:
        # δJ = Re Σ pull δg with δg = −R A⁻¹ δA u. A is symmetric, so δJ = Re vᵀ δA u with this v.
        return block.kept("adjoint", lambda: block.backward(-pull))

    def evaluate(
        self, model: DividedModel, *, illuminate: bool = False, progress: Progress | None = None
    ) -> Evaluation:
        """Return J and its gradient, and if asked the pseudo-Hessian of vp."""
        simulation, wavelets = self._simulation, self.wavelets(model)
        responses, sums = (
            np.zeros(simulation.data_shape, complex),
            simulation.zeros(len(self._names) + illuminate),
        )

        def correlate(task: Task) -> None:
            correlation, own = (
                task.correlation(self._names, illuminate=illuminate),
                wavelets[task.index],
            )
            for block in task.blocks():
                incident, target = block.incident(), self.targets[task.index][block.traces]
                response = block.sample(incident)
                responses[task.index, block.traces] = response * task.leads
                wavelet = own[0]
                if self.estimate == "each":
                    estimates = best_wavelet(target, response, block.rows)
                    wavelet, own[block.sources] = estimates[block.rows], estimates * task.leads
                adjoint = self._adjoint(
                    block, wavelet * Residuals(target, wavelet * response).slope.conj()
                )
                with log_stage("Correlate"):
                    incident.correlate(adjoint, correlation)
            with log_stage("Correlate"):
                sums[: len(self._names)] += correlation.gradient()
                if illuminate:
                    sums[-1] += (
                        abs(own[0] if self.estimate != "each" else 1) ** 2
                        * correlation.illumination()
                    )

        with np.errstate(over="ignore", invalid="ignore"):
            simulation.sweep(model, correlate, progress)
            sums, value, work = simulation.collect(sums), 0.0, 0.0
            if self.estimate == "each":
                sum_in_place(self._comm, wavelets)
            for target, own, found in zip(
                self.targets, wavelets, sum_in_place(self._comm, responses), strict=True
            ):
                residuals = Residuals(target, modelled := own[self._groups] * found)
                value, work = (
                    value + residuals.costs.sum(),
                    work + (residuals.slope.conj() * modelled).real,
                )
        if not np.isfinite(value + model.slabs.total(sums)):
            raise RunError("the misfit or its gradient is not finite; check the data's scale")
        gradient = sums[: len(self._names)]
        if (local := LocalFactor(simulation.plan, model, self._names)).matters:
            gradient += local.pull_back(np.asarray(work))
        return Evaluation(
            model, float(value), gradient, sums[-1] if illuminate else None, responses, wavelets
        )

    def hessian(self, at: Evaluation, changes: RealArray, exact: bool) -> RealArray:
        """Return the Hessian times `changes` (names, *slab): the `exact` one, or Gauss-Newton's."""
        simulation, names, groups = self._simulation, self._names, self._groups
        by_name = dict(zip(names, changes, strict=True))
        moved = simulation.responses(at.model, changes=by_name, keep=exact)
        local = LocalFactor(simulation.plan, at.model, names)
        swelling = local.change(changes) if local.matters else 0.0
        moved += swelling * at.responses
        wavelets, firsts = at.wavelets[:, groups], []
        pulls, work, extra = np.empty_like(moved), 0.0, 0.0
        for index, (wavelet, found, change) in enumerate(
            zip(wavelets, at.responses, moved, strict=True)
        ):
            residuals = Residuals(self.targets[index], wavelet * found)
            turn: Array | float = 0.0
            if self.estimate:
                push = found.conj() * residuals.slope_change(wavelet * change, exact)
                push += exact * change.conj() * residuals.slope
                turn = wavelet_change(residuals, found, groups, push, exact)[groups]
            firsts.append(pull := wavelet * residuals.slope.conj())
            pulls[index] = (
                wavelet * residuals.slope_change(wavelet * change + turn * found, exact).conj()
            )
            pulls[index] += exact * turn * residuals.slope.conj()
            work, extra = (
                work + (pull * found).real,
                extra + (pulls[index] * found + exact * pull * change).real,
            )
            pulls[index] += exact * swelling * pull
        near = {name: simulation.spread(part) for name, part in by_name.items()}
        total = simulation.zeros(len(names))

        def correlate(task: Task) -> None:
            first = task.correlation(names)
            if exact:
                second = task.correlation(names, changes=near)
                scatter = task.derivative({name: -part for name, part in near.items()})
            for block in task.blocks():
                incident = block.incident()
                incident.correlate(block.backward(-pulls[task.index, block.traces]), first)
                if exact:
                    adjoint = self._adjoint(block, firsts[task.index][block.traces])
                    first.add(block.scattered(scatter).values, adjoint.values)
                    first.add(incident.values, block.solve(scatter(adjoint.values)).values)
                    incident.correlate(adjoint, second)
            total[:] += first.gradient() + (second.gradient() if exact else 0)

        simulation.sweep(at.model, correlate)
        result = simulation.collect(total)
        if local.matters:
            result += local.pull_back(np.asarray(extra))
            result += local.pull_back(np.asarray(work), changes) if exact else 0
        return result


def gradient(
    model: Model,
    data: Data,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    comm: Comm | None = None,
) -> Gradient:
    """Return the misfit, by default J = ½ Σ |modelled − observed|², and its exact discrete gradient.

    The defaults are all of the data's frequencies, and its wavelet or else an impulse. `weights`
    holds a factor on each trace's residual. Collective.
    """
    comm, fitting = communicator(comm), fitting or Fitting()
    observed = observed_data(data, frequencies, wavelet, fitting, weights)
    plan = fitting_plan(model, observed, settings or Modelling(), comm)
    plan.announce()
    warn_of_near_traces(plan)
    names = tuple(dict.fromkeys(("vp", *fitting.parameters)))
    with Simulation(plan) as simulation, Progress(comm, "gradient") as progress:
        misfit = WaveformMisfit(simulation, observed, names)
        found = misfit.evaluate(plan.model, progress=progress)
    parts = dict(zip(names, map(plan.model.result, found.gradient), strict=True))
    return Gradient(
        found.value, parts.pop("vp"), model.grid, misfit.reported(found.wavelets), parts
    )
