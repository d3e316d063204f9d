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

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.data import Data
from parhelm.core.errors import RunError
from parhelm.core.model import Gradient, Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.calibration import Calibration, Factors, best_factors
from parhelm.inversion.misfits.fitting import (
    Fitting,
    Observed,
    fitting_plan,
    observed_data,
    warn_of_near_traces,
)
from parhelm.inversion.misfits.local_factor import LocalFactor
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.misfits.table import MISFITS
from parhelm.io.checkpoint import Checkpoint, digested, named_options
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import sweep_inputs
from parhelm.modelling.journal import Journal
from parhelm.modelling.own_traces import Own
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.sizes import SizeSample
from parhelm.modelling.task import Block, Task
from parhelm.physics.wave_operator import GradientSum
from parhelm.runtime.collective import communicator, sum_in_place
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.sharing import ALONE
from parhelm.solvers.interface import Fields


@dataclass(frozen=True, eq=False)
class Evaluation:
    """J in a `model`, and this rank's part of its `gradient` (names, *slab) and any `illumination`.

    `responses` are any kept traces of unit sources, and `factors` hold what multiplies them, at this
    rank's frequencies. `wavelets` are any that were estimated, at all frequencies.
    """

    model: DividedModel
    value: float
    gradient: RealArray
    illumination: RealArray | None
    responses: Own
    factors: dict[int, Factors]
    wavelets: ComplexArray | None
    sizes: SizeSample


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
        if self._fits_by_block:
            tallies["wavelets"] = self._no_wavelets()

        def add(index: int, block: Block, correlation: GradientSum) -> None:
            incident = block.incident()
            target = self.targets[index][block.places]
            response = block.sample(incident)
            traces = block.traces[:: observed.channels] // observed.channels
            calibration = observed.calibration(traces)
            if self._fits_by_block:
                estimates = best_factors(target, response, block.rows)
                factor = estimates[block.rows]
            else:
                factor = calibration.of_traces(factors[index])
            modelled = factor * response
            residuals = target.residuals(modelled)
            adjoint = self._adjoint(block, factor * residuals.slope.conj())
            with log_stage("Correlate"):
                incident.correlate(adjoint, correlation)
            tallies["misfit"] += residuals.costs.sum() + calibration.penalty(target, factors[index])
            sizes.add(block.traces, target.values * (target.weights > 0), modelled)
            if local.matters:
                local.add(local_slopes, index, block.traces, residuals.slope.conj() * modelled)
            if self._fits_by_block:
                tallies["wavelets"][index, block.sources] = estimates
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
        return Evaluation(
            model, value, gradient, illumination, responses, factors, estimated, sizes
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


def gradient(
    model: Model,
    data: Data,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Gradient:
    """Compute the waveform misfit of a model, and its exact discrete gradient.

    By default the misfit is J = ½ Σ |modelled − observed|², over the traces and frequencies. The
    gradient comes from the adjoint-state method, ∂J/∂m = −Re Σ vᵀ (∂A/∂m) u, where A is the wave
    operator, u is a source's field, and v is the field of its receivers sending back the conjugate
    residuals.

    Parameters
    ----------
    model
        The medium: `vp` in m/s, and any `vs` in m/s, `rho` in kg/m³ and `q`, shaped (nx, nz) or
        (nx, ny, nz).
    data
        The observed total field, with `values` shaped (nf, traces) or (nf, traces, components).
    frequencies
        Those of the data's frequencies that count, in Hz. The default is all.
    wavelet
        The source's signal. The default is the data's, or else an impulse.
    weights
        A factor on each trace's residual, shaped (traces,).
    settings
        The wave equation, its discretization, the solver and the split of the ranks.
    fitting
        The measure of the residuals, the traces that count, and any parameters beside vp.
    checkpoint
        A folder in which finished sources are saved, so that a stopped run can resume.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank passes the same
        arguments and gets the same result.

    Returns
    -------
    Gradient
        The `misfit` J, and `vp` = ∂J/∂vp in units of J per m/s, shaped like the model. `others` holds
        the gradients of any other parameters, and `wavelet` any estimated spectrum.

    See Also
    --------
    taylor_test : Check the gradient against differences of the misfit.

    Examples
    --------
    The model is too slow for these data, so raising vp everywhere lowers the misfit.

    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> survey = parhelm.Survey(sources=[[100, 150]], receivers=[[300, 150]])
    >>> data = parhelm.forward(model.replace(vp=1.02 * model.vp), survey, [10])
    >>> found = parhelm.gradient(model, data)
    >>> print(found.vp.shape, found.vp.sum() < 0)
    (41, 31) True
    """
    comm = communicator(comm)
    fitting = fitting or Fitting()
    settings = settings or Modelling()
    model, data = aligned(model, fitted_components(data, settings, comm), comm)
    observed = observed_data(data, frequencies, wavelet, fitting, weights)
    plan = fitting_plan(model, observed, settings, comm)
    plan.announce()
    warn_of_near_traces(plan)
    names = tuple(dict.fromkeys(("vp", *fitting.parameters)))
    with Simulation(plan) as simulation, Progress(comm, "gradient") as progress:
        if checkpoint is not None:
            inputs = sweep_inputs(plan, observed.data) | named_options(fitting)
            inputs["the weights"] = digested(comm, observed.all_weights)
            checkpoint.claim(inputs | {"command": "gradient"})
            simulation.journal = Journal(checkpoint, comm)
        misfit = WaveformMisfit(simulation, observed, names, keeps_responses=False)
        found = misfit.evaluate(plan.model, progress=progress)
    misfit.check_sizes(found.sizes, refuses=False)
    parts = dict(zip(names, map(plan.model.result, found.gradient), strict=True))
    return Gradient(found.value, parts.pop("vp"), model.grid, found.wavelets, parts)
