"""The waveform misfit, its adjoint-state gradient, and its Hessian by second-order adjoints.

At each frequency a source's field solves A(m) u = b, and the receivers record g = R u. The misfit J sums
a cost of each trace. The adjoint-state method (Virieux and Operto, 2009) gives its whole gradient from
one more solve for each source:

    ∂J/∂m = Re Σ vᵀ (∂A/∂m) u,    A v = −Rᵀ s,

where the adjoint source s is such that δJ = Re sᵀ δg. A is symmetric, so one factorization serves both.

A product with the Hessian is the change of that gradient along a change of m. Gauss-Newton's counts only
the change of s, which takes a Born solve and an adjoint solve. The exact one also counts the changes of
u, v and ∂A/∂m.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.errors import RunError
from parhelm.inversion.misfits.calibration import Calibration, Factors, best_factors
from parhelm.inversion.misfits.fitting import (
    Observed,
)
from parhelm.inversion.misfits.local_factor import LocalFactor
from parhelm.inversion.misfits.table import MISFITS, Target
from parhelm.modelling.own_traces import Own
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.sizes import SizeSample
from parhelm.modelling.task import Block, Task
from parhelm.physics.wave_operator import GradientSum
from parhelm.runtime.collective import sum_in_place
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.sharing import ALONE
from parhelm.solvers.interface import Fields

SMALL_ERROR = 0.1j


@dataclass(frozen=True, eq=False)
class Evaluation:
    """J in a `model`, and this rank's part of its `gradient` (names, *slab) and any `illumination`.

    `responses` are any kept traces of unit sources, and `factors` hold what multiplies them, at this
    rank's frequencies. `wavelets` are any that were estimated, at all frequencies. `withheld_value`
    is the misfit of any withheld shots.
    """

    model: DividedModel
    value: float
    gradient: RealArray
    illumination: RealArray | None
    responses: Own
    factors: dict[int, Factors]
    wavelets: ComplexArray | None
    sizes: SizeSample
    withheld_value: float | None


class WaveformMisfit:
    """J = Σ cost(W C g(m), observed) over traces and frequencies, on one simulation. Collective.

    W is the wavelet and C the receiver's coupling. Either may be estimated; see `Calibration`. A rank
    holds the `targets` of its own traces alone. `hessian` needs a misfit that `keeps_responses`.
    """

    def __init__(
        self,
        simulation: Simulation,
        observed: Observed,
        names: tuple[str, ...],
        *,
        keeps_responses: bool = True,
    ) -> None:
        self._simulation = simulation
        self._own = own = simulation.own
        self._names = names
        self._comm = simulation.plan.comm
        self._observed = observed
        self._keeps_responses = keeps_responses
        self.targets = {
            index: observed.target_of(index, own.traces[index], values, own.sharing(index))
            for index, values in own.read(observed.data).items()
        }
        self._with_withheld = self.targets
        if observed.withheld is not None:
            self._are_used = {index: observed.are_used(own.traces[index]) for index in self.targets}
            self.targets = {
                index: replace(target, weights=target.weights * self._are_used[index])
                for index, target in self.targets.items()
            }
        # A shot's own wavelet needs only its own traces, so it is found as its block passes.
        fitting = observed.fitting
        self._fits_by_block = fitting.estimate_source == "each" and not fitting.estimate_coupling

    def _calibration(self, index: int) -> Calibration:
        """Return the calibration of this rank's traces at one frequency."""
        sharing = ALONE if self._fits_by_block else self._own.sharing(index)
        return self._observed.calibration(self._own.traces[index], sharing)

    def factors(self, model: DividedModel) -> dict[int, Factors]:
        """Return the factors at this rank's frequencies, but for any wavelets that are found by block."""
        fitting = self._observed.fitting
        given = {index: self._observed.given_factors(index) for index in self.targets}
        if self._fits_by_block or not (fitting.estimate_source or fitting.estimate_coupling):
            return given
        responses = self._simulation.own_responses(model)
        return {
            index: self._calibration(index).fit(target, responses.pop(index), given[index])
            for index, target in self.targets.items()
        }

    def _no_wavelets(self) -> ComplexArray:
        """Return zeros for the wavelets at all frequencies."""
        count = len(self._observed.given_factors(0).wavelets)
        return np.zeros((len(self._observed.data.frequencies), count), complex)

    def estimated_wavelets(self, factors: dict[int, Factors]) -> ComplexArray | None:
        """Return the wavelets, (frequencies) or (frequencies, sources), if they were estimated."""
        estimate = self._observed.fitting.estimate_source
        if estimate is None:
            return None
        wavelets = self._no_wavelets()
        for index, found in factors.items():
            if self._comm.rank == self._own.shares_at(index)[0][1][0]:
                wavelets[index] = found.wavelets
        sum_in_place(self._comm, wavelets)
        return wavelets[:, 0] if estimate == "all" else wavelets

    @staticmethod
    def _adjoint(block: Block, adjoint_source: ComplexArray) -> Fields:
        """Return the adjoint fields v of a block."""
        # δJ = Re Σ adjoint_source δg with δg = −R A⁻¹ δA u. A is symmetric, so δJ = Re vᵀ δA u with this v.
        return block.kept("adjoint", lambda: block.backward(-adjoint_source))

    def _factor(
        self, index: int, block: Block, response: ComplexArray, factors: Factors
    ) -> ComplexArray:
        """Return what multiplies each value of a block's `response`: its wavelet and its coupling."""
        if self._fits_by_block:
            target = self._with_withheld[index][block.places]
            return best_factors(target, response, block.rows)[block.rows]
        channels = self._observed.channels
        return self._observed.calibration(block.traces[::channels] // channels).of_traces(factors)

    def compare(
        self,
        model: DividedModel,
        visit: Callable[[Block, Target, ComplexArray], None],
    ) -> None:
        """Call `visit` with each block, its target and its modelled values, on one rank each.

        Withheld shots keep their weights here.
        """
        factors = self.factors(model)

        def walk(task: Task) -> None:
            for block in task.blocks():
                response = block.sample(block.incident())
                factor = self._factor(task.index, block, response, factors[task.index])
                if task.is_leader:
                    visit(block, self._with_withheld[task.index][block.places], factor * response)

        self._simulation.sweep(model, walk)

    def data_size(self) -> float:
        """Return the misfit of a small relative error in all the data, over that error squared.

        For least squares it is the misfit of no data at all.
        """
        targets = self.targets.values()
        costs = [
            target.residuals((1 + SMALL_ERROR) * target.values).costs.sum() for target in targets
        ]
        return self._comm.allreduce(float(sum(costs)) * self._own.is_leader) / abs(SMALL_ERROR) ** 2

    def evaluate(
        self, model: DividedModel, *, illuminate: bool = False, progress: Progress | None = None
    ) -> Evaluation:
        """Return J and its gradient, and if asked the pseudo-Hessian of vp."""
        simulation = self._simulation
        observed = self._observed
        factors = self.factors(model)
        responses = self._own.zeros() if self._keeps_responses else {}
        sums = simulation.zeros(len(self._names) + illuminate)
        sizes = SizeSample(self._own)
        local = LocalFactor(simulation.plan, model, self._names)
        local_slopes = local.zeros()  # ∂J/∂ℓ, for the ℓ of `LocalFactor`.
        tallies: dict[str, Array] = {"misfit": np.zeros(1)}
        tallies |= {f"local {number}": slopes for number, slopes in enumerate(local_slopes)}
        if observed.withheld is not None:
            tallies["withheld"] = np.zeros(1)
        if self._fits_by_block:
            tallies["wavelets"] = self._no_wavelets()

        def add(index: int, block: Block, correlation: GradientSum) -> None:
            incident = block.incident()
            target = self.targets[index][block.places]
            response = block.sample(incident)
            factor = self._factor(index, block, response, factors[index])
            modelled = factor * response
            residuals = target.residuals(modelled)
            adjoint = self._adjoint(block, factor * residuals.slope.conj())
            with log_stage("Correlate"):
                incident.correlate(adjoint, correlation)
            tallies["misfit"] += residuals.costs.sum()
            if observed.fitting.estimate_coupling:
                traces = block.traces[:: observed.channels] // observed.channels
                tallies["misfit"] += observed.calibration(traces).penalty(target, factors[index])
            if observed.withheld is not None:
                whole = self._with_withheld[index][block.places]
                judges = ~self._are_used[index][block.places] & (whole.values != 0)
                tallies["withheld"] += whole.residuals(modelled).costs[judges].sum()
            sizes.add(block.traces, target.values * (target.weights > 0), modelled)
            if local.matters:
                local.add(local_slopes, index, block.traces, residuals.slope.conj() * modelled)
            if self._fits_by_block:
                tallies["wavelets"][index, block.sources[block.rows]] = factor
            if self._keeps_responses:
                responses[index][block.places] = response

        def correlate(task: Task) -> None:
            correlation = task.correlation(self._names, illuminate=illuminate)
            with task.until_stopped():
                for block in task.blocks():
                    add(task.index, block, correlation)
            with log_stage("Correlate"):
                sums[: len(self._names)] += correlation.gradient(task.team)
                if illuminate:
                    is_shared = observed.fitting.estimate_source != "each"
                    wavelet = factors[task.index].wavelets[0] if is_shared else 1
                    sums[-1] += abs(wavelet) ** 2 * correlation.illumination()

        with np.errstate(over="ignore", invalid="ignore"):
            totals = simulation.summed(model, correlate, sums, progress, tallies=tallies)
        value = float(tallies["misfit"][0])
        if not np.isfinite(value + model.slabs.total(totals)):
            raise RunError("the misfit or its gradient is not finite; check the data's scale")
        gradient = totals[: len(self._names)]
        if local.matters:
            gradient += local.adjoint(local_slopes)
        illumination = totals[-1] if illuminate else None
        if self._fits_by_block:
            wavelets = tallies["wavelets"]
            factors = {i: Factors(wavelets[i], given.coupling) for i, given in factors.items()}
        estimated = wavelets if self._fits_by_block else self.estimated_wavelets(factors)
        withheld = float(tallies["withheld"][0]) if "withheld" in tallies else None
        return Evaluation(
            model, value, gradient, illumination, responses, factors, estimated, sizes, withheld
        )

    def check_sizes(self, sizes: SizeSample, *, refuses: bool) -> None:
        """Warn of data whose size is far from that of the modelled ones, unless that cannot matter."""
        fitting = self._observed.fitting
        if not (fitting.estimate_source or MISFITS[fitting.misfit].ignores_size):
            sizes.check("give -estimate_source, or a -wavelet of the right size", refuses=refuses)

    def hessian(self, at: Evaluation, changes: RealArray, exact: bool) -> RealArray:
        """Return the Hessian times `changes` (names, *slab): the `exact` one, or Gauss-Newton's."""
        simulation = self._simulation
        own = self._own
        names = self._names
        by_name = dict(zip(names, changes, strict=True))
        moved = simulation.own_responses(at.model, changes=by_name, keep=exact)
        local = LocalFactor(simulation.plan, at.model, names)
        local_changes = local.change(changes)
        local_slopes = local.zeros()
        local_slope_changes = local.zeros()
        gradient_sources = {}
        adjoint_sources = {}
        for index, target in self.targets.items():
            factors = at.factors[index]
            found = at.responses[index]
            indices = own.indices(index)
            local_change = local.of_values(local_changes, index, indices)
            change = moved.pop(index) + local_change * found
            calibration = self._calibration(index)
            factor = calibration.of_traces(factors)
            residuals = target.residuals(factor * found)
            factor_change = calibration.change(target, found, factors, change, exact)
            adjoint_source = gradient_sources[index] = factor * residuals.slope.conj()
            slope_change = residuals.slope_change(factor * change + factor_change * found, exact)
            sent = factor * slope_change.conj() + exact * factor_change * residuals.slope.conj()
            if local.matters and own.is_leader:
                local.add(local_slopes, index, indices, adjoint_source * found)
                weights = sent * found + exact * adjoint_source * change
                local.add(local_slope_changes, index, indices, weights)
            adjoint_sources[index] = sent + exact * local_change * adjoint_source
        for by_point in *local_slopes, *local_slope_changes:
            sum_in_place(self._comm, by_point)
        on_window = {name: simulation.spread(part) for name, part in by_name.items()}
        total = simulation.zeros(len(names))

        def correlate(task: Task) -> None:
            first = task.correlation(names)
            if exact:
                second = task.correlation(names, changes=on_window)
                scatter = task.derivative({name: -part for name, part in on_window.items()})
            for block in task.blocks():
                incident = block.incident()
                incident.correlate(
                    block.backward(-adjoint_sources[task.index][block.places]), first
                )
                if exact:
                    adjoint = self._adjoint(block, gradient_sources[task.index][block.places])
                    first.add(block.scattered(scatter).values, adjoint.values)
                    first.add(incident.values, block.solve(scatter(adjoint.values)).values)
                    incident.correlate(adjoint, second)
            total[:] += first.gradient() + (second.gradient() if exact else 0)

        simulation.sweep(at.model, correlate)
        result = simulation.collect(total)
        if local.matters:
            result += local.adjoint(local_slope_changes)
            result += local.adjoint(local_slopes, changes) if exact else 0
        return result
