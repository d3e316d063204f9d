"""One stage's objective, as a function of the unknowns.

An optimiser works on scaled unknowns x, from which `Unknowns` makes the model m(x) node by node. The
objective is f(x) = J(m(x)) + P(x), for the waveform misfit J and any penalty P. By the chain rule,

    ∇f = m′ ∇J + ∇P,    ∇²f p = m′ ∇²J (m′ p) + m″ ∇J p + ∇²P p,

where the products with m′ and m″ are node by node. Gauss-Newton's Hessian leaves out the term in m″.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from parhelm.core.arrays import ComplexArray, RealArray
from parhelm.inversion.misfits.fitting import Observed
from parhelm.inversion.misfits.waveform import Evaluation, WaveformMisfit
from parhelm.inversion.penalties import Penalty
from parhelm.inversion.unknowns import Unknowns
from parhelm.modelling.simulation import Simulation
from parhelm.runtime import stopping

FIRST_STEP = 0.02
"""A first trial step changes no node by more than this part of the parameter's mean, or fixed scale."""


def levelled(hessian: RealArray, unknowns: Unknowns, water_level: float) -> tuple[RealArray, float]:
    """Return a diagonal Hessian over its mean, plus a water level; and that mean. Collective.

    The mean is over the nodes where the model is free.
    """
    total = unknowns.slabs.total
    is_free = np.asarray(unknowns.weights.any(axis=0))
    mean = total(hessian[is_free]) / total(is_free) or 1.0
    return hessian / mean + water_level, mean


class Objective:
    """The misfit and any `penalty`. Without `has_hessian` it holds less, and offers none. Collective."""

    def __init__(
        self,
        simulation: Simulation,
        observed: Observed,
        unknowns: Unknowns,
        *,
        has_hessian: bool = True,
    ) -> None:
        self._simulation = simulation
        self._unknowns = unknowns
        self.misfit = WaveformMisfit(
            simulation, observed, unknowns.names, keeps_responses=has_hessian
        )
        self.penalty: Penalty | None = None
        self._recent: list[tuple[RealArray, Evaluation]] = []

    def evaluation(self, x: RealArray, *, illuminate: bool = False) -> Evaluation:
        """Return the misfit at x, which is not worked again if x is one of the last two."""
        for known, found in self._recent:
            if known is x:
                return found
        stopping.check(self._simulation.plan.comm)
        found = self.misfit.evaluate(self._unknowns.model(x), illuminate=illuminate)
        self._recent = [*self._recent[-1:], (x, found)]
        return found

    def __call__(self, x: RealArray) -> tuple[float, RealArray]:
        found = self.evaluation(x)
        value, gradient = self.penalty.evaluate(x) if self.penalty else (0.0, 0.0)
        return value + found.value, gradient + found.gradient * self._unknowns.slopes(x)

    def hessian(self, x: RealArray, exact: bool) -> Callable[[RealArray], RealArray]:
        """Return the product with the Hessian at x: the `exact` one, or Gauss-Newton's."""
        at = self.evaluation(x)
        slopes = self._unknowns.slopes(x)
        diagonal = exact * at.gradient * self._unknowns.slopes(x, 2)

        def product(direction: RealArray) -> RealArray:
            result = (
                slopes * self.misfit.hessian(at, slopes * direction, exact) + diagonal * direction
            )
            return result + self.penalty.hessian(x, direction) if self.penalty else result

        return product

    def encode(self, whole: Observed, seed: list[int]) -> None:
        """Fit, from now on, sums of all the sources of `whole` with new random signs."""
        plan = self._simulation.plan
        survey = whole.data.survey
        sources = survey.sources[np.unique(survey.traces[:, 0])]
        shape = len(plan.survey.sources), len(sources)
        codes = np.random.default_rng(seed).choice([-1, 1], shape) / np.sqrt(shape[0])
        plan.encoding = sparse.csr_matrix(codes), sources
        self._recent = []
        order = np.lexsort(survey.traces.T[::-1])
        for index, target in self.misfit.targets.items():
            values = whole.data.take(index, order)
            mixed: ComplexArray = (codes @ values.reshape(shape[1], -1)).ravel()
            own = mixed[self._simulation.own.indices(index)]
            self.misfit.targets[index] = dataclasses.replace(target, values=own)
