"""One stage of waveform inversion: by descent on the misfit, or by wavefield reconstruction.

`DescentStage` is classical waveform inversion (Virieux and Operto, 2009). It hands the misfit and its
adjoint-state gradient to an optimiser. By default the updates are divided by the pseudo-Hessian of the
stage's first model plus a water level, which makes up for the weaker fields at depth.

`ReconstructionStage` lets the fields depart from the wave equation in order to fit the data. Each
iteration reconstructs them (see `methods.reconstruction`), takes a step in vp with the diagonal Hessian
and no line search, and adds the data's residuals to the multiplier.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.inversion.driver import Iterate, Stage
from parhelm.inversion.layers import Layers
from parhelm.inversion.methods.reconstruction import MEMORY, reconstruct
from parhelm.inversion.methods.restarts import with_change_smoothed
from parhelm.inversion.methods.stages import Stages
from parhelm.inversion.objective import FIRST_STEP, Objective, levelled
from parhelm.inversion.optimisers import LBFGS, NonlinearCG, Optimiser, State, TruncatedNewton
from parhelm.inversion.penalties import Penalty
from parhelm.inversion.state import InversionState, Record
from parhelm.inversion.update_filter import mean_wavelength, update_filter
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.sizes import SizeSample
from parhelm.runtime.progress import announce

LEAST_GAIN = 0.005
"""For -patience, shots are fitted better only if their misfit falls by this part."""
OPERATORS = 2
"""Raise this when a correction changes modelled data, so that old checkpoints find their misfit anew."""


class _WaveformStage(Stage):
    """The data, the objective and the filter of the stage that the `state` has reached."""

    def __init__(self, stages: Stages, state: InversionState, simulation: Simulation) -> None:
        self._stages = stages
        self._state = state
        self._simulation = simulation
        self._settings = stages.settings_of(state.stage)
        self._unknowns = stages.unknowns
        self._band = stages.bands[state.stage]
        self._observed = stages.observed[state.stage]
        self._objective = Objective(
            simulation,
            stages.fitted(self._observed),
            stages.unknowns,
            has_hessian=self._settings.optimizer.endswith("newton"),
        )
        self.label = stages.label(state.stage)
        self.grid = simulation.plan.meshes[-1].grid
        self.later_iterations = stages.later_iterations(state.stage)
        self.frequency = float(self._band.top)
        self.most_iterations = self._settings.iterations
        model = stages.unknowns.model(state.x)
        self._smooth = update_filter(
            stages.unknowns, model, self._settings, self.frequency, self._band.is_flat
        )

    def has_converged(self, records: list[Record]) -> bool:
        return records[-1].misfit <= self._settings.tolerance * records[0].misfit

    def _iterate(self, misfit: float, evaluations: int, wavelets: ComplexArray | None) -> Iterate:
        """Keep any estimated wavelets as this stage's, and describe the iteration."""
        kept = np.zeros(0, complex) if wavelets is None else wavelets
        self._state.wavelets[self._state.stage :] = [kept]
        return Iterate(misfit, evaluations, f"misfit {misfit:.4e}")

    def _check_sizes(self, sizes: SizeSample) -> None:
        """In the first stage, refuse data that the start's modelled ones miss in size by orders."""
        if self._state.stage == 0:
            self._objective.misfit.check_sizes(sizes, refuses=True)


class DescentStage(_WaveformStage):
    """Lowers the misfit and any penalty by L-BFGS, conjugate gradients or truncated Newton."""

    def __init__(self, stages: Stages, state: InversionState, simulation: Simulation) -> None:
        super().__init__(stages, state, simulation)
        self._optimiser = self._new_optimiser()
        if state.extras:
            self._search = State.unpacked(state.extras, state.numbers)
            self._add_penalty()
            if state.numbers.get("operators") != OPERATORS:
                self._renew_search()

    def _renew_search(self) -> None:
        """Go on from a model that was saved by other operators, if they gave it another misfit."""
        if self._settings.encoded_sources:  # Each step evaluates its own start.
            return
        search = self._search
        value, gradient = self._objective(search.x)
        if abs(value - search.value) > 1e-6 * value:
            self._search = replace(search, value=value, gradient=gradient, steps=[], changes=[])
            announce(
                self._stages.comm,
                "the waves are modelled better than when this was saved, so the misfit jumps here",
            )

    def step(self, iteration: int) -> Iterate | str:
        if self._settings.encoded_sources:
            self._objective.encode(
                self._observed, [self._settings.seed, self._state.stage, iteration]
            )
        if iteration == 0:
            self._search = self._first_search()
        else:
            if self._settings.encoded_sources:  # New codes make a new objective.
                self._search.value, self._search.gradient = self._objective(self._search.x)
                self._search.evaluations += 1
            outcome = self._optimiser.step(self._search)
            if outcome is not None:
                return outcome
        found = self._objective.evaluation(self._search.x)
        iterate = self._iterate(self._search.value, self._search.evaluations, found.wavelets)
        if self._settings.patience:
            judged = found.withheld_value or found.value
            numbers = self._state.numbers
            numbers["judged"] = np.append(numbers.get("judged", []), judged)
        if not found.withheld_value:
            return iterate
        return replace(iterate, note=f"{iterate.note}, withheld {found.withheld_value:.4e}")

    def has_converged(self, records: list[Record]) -> bool:
        patience = self._settings.patience
        judged = self._state.numbers.get("judged", ())
        if not patience or len(judged) <= patience:
            return super().has_converged(records)
        has_gained = judged[-patience:].min() < (1 - LEAST_GAIN) * judged[:-patience].min()
        return not has_gained or super().has_converged(records)

    def prepare_to_save(self) -> None:
        self._state.extras, numbers = self._search.packed()
        self._state.numbers |= numbers | {"operators": OPERATORS}

    def result(self) -> RealArray:
        return self._search.x

    def _new_optimiser(self) -> Optimiser:
        name = self._settings.optimizer
        bounds = self._unknowns.lower, self._unknowns.upper
        common = self._objective, bounds, self._stages.comm, FIRST_STEP
        steering = self._smooth, self._unknowns.constraint
        if name == "lbfgs":
            return LBFGS(*common, self._settings.lbfgs_pairs, *steering)
        if name == "cg":
            return NonlinearCG(*common, 1, *steering)
        hessian = partial(self._objective.hessian, exact=name == "newton")
        return TruncatedNewton(*common, 1, *steering, hessian)

    def _add_penalty(self) -> None:
        """Add any penalty, weighted by the stage's first misfit."""
        if self._settings.is_penalised:
            wavelength = mean_wavelength(self._unknowns.start, self.frequency)
            size = self._state.numbers["size"]
            self._objective.penalty = Penalty(
                self._unknowns,
                self._stages.prior,
                self._settings,
                wavelength,
                size,
                self._settings.layering,
            )

    def _first_search(self) -> State:
        """Evaluate the start, and choose there the scale of each unknown's updates."""
        x = self._state.x
        settings = self._settings
        if self._stages.begins_restart(self._state.stage):
            x = with_change_smoothed(self._unknowns, x, self.frequency)
        first = self._objective.evaluation(x, illuminate=settings.scaling == "pseudo_hessian")
        self._check_sizes(first.sizes)
        scale = self._unknowns.weights
        illumination = first.illumination
        if illumination is not None:
            if self._band.is_flat:
                illumination = Layers(self._unknowns.start).flattened(illumination)
            scale = scale / levelled(illumination, self._unknowns, settings.water_level)[0]
        if settings.scaling == "relative":
            scale = scale * self._unknowns.sizes(x) ** 2
        by_parameter = np.reshape(settings.parameter_weights or 1.0, (-1, *[1] * (x.ndim - 1)))
        self._state.numbers["size"] = (
            self._objective.misfit.data_size() if self._band.restart else first.value
        )
        self._add_penalty()
        value, gradient = self._objective(x)
        return State(x, value, gradient, scale * by_parameter**2)


class ReconstructionStage(_WaveformStage):
    """Alternates between the fields and vp. The misfit need not fall at every iteration."""

    def step(self, iteration: int) -> Iterate:
        state = self._state
        unknowns = self._unknowns
        x = state.extras.get("next", state.x)
        multiplier = state.numbers.get("multiplier", np.zeros(self._simulation.data_shape, complex))
        derivatives, residuals, factors = reconstruct(
            self._simulation,
            self._objective.misfit,
            unknowns.model(x),
            multiplier,
            self._settings.wri_penalty,
        )
        if iteration == 0:
            own = self._simulation.own
            observed = {i: target.values for i, target in self._objective.misfit.targets.items()}
            sizes = SizeSample(own)
            sizes.add_all(observed, {i: observed[i] - r for i, r in own.part(residuals).items()})
            self._check_sizes(sizes)
        gradient, hessian = derivatives
        diagonal, mean = levelled(hessian, unknowns, self._settings.water_level)
        update = (gradient / diagonal / mean)[None] / unknowns.slopes(x)
        update = unknowns.weights * (self._smooth(update) if self._smooth else update)
        state.extras = {"x": x, "next": np.clip(x - update, unknowns.lower, unknowns.upper)}
        state.numbers = {"multiplier": MEMORY * multiplier + residuals}
        misfit = float(np.vdot(residuals, residuals).real) / 2
        return self._iterate(
            misfit, iteration + 1, self._objective.misfit.estimated_wavelets(factors)
        )

    def result(self) -> RealArray:
        return self._state.extras["x"]
