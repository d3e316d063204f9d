"""The Taylor test of the gradient and the Hessian."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.modelling.plan import Modelling, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.collective import communicator
from parhelm.runtime.petsc import Comm


@dataclass(frozen=True, eq=False)
class TaylorTest:
    """The `remainders` of J(m + ε δ) after its Taylor polynomial, at `steps` ε that halve."""

    steps: RealArray
    remainders: RealArray

    @property
    def order(self) -> float:
        """The lowest rate at which the remainders fall: 2 for a right gradient, 3 with the Hessian."""
        return float(np.log2(self.remainders[:-1] / self.remainders[1:]).min())


def taylor_test(
    model: Model,
    data: Data,
    direction: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    hessian: bool = False,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    comm: Comm | None = None,
) -> TaylorTest:
    """Test the gradient, and the full `hessian` if asked, along a `direction`. Collective.

    That is a change of vp, or changes by name; by default a seeded 0.1% of the fitted parameters.
    """
    fitting, random = fitting or Fitting(), np.random.default_rng(0)
    comm, settings = communicator(comm), settings or Modelling()
    observed = observed_data(fitted_components(data, settings, comm), frequencies, wavelet, fitting)
    workload = (
        Workload(solves=2, fields=5, traces_only=fitting.estimate_source != "each")
        if hessian
        else None
    )
    plan = fitting_plan(model, observed, settings, comm, workload)
    if direction is None:
        direction = {
            n: 1e-3 * model.parameters[n] * random.uniform(0, 1, model.vp.shape)
            for n in fitting.parameters
        }
    given = direction if isinstance(direction, Mapping) else {"vp": direction}
    deltas = {name: finite_array("direction", change) for name, change in given.items()}
    if any(
        d.shape != model.vp.shape or not d.any() or n not in model.parameters
        for n, d in deltas.items()
    ):
        raise InputError(f"direction must have vp's shape {model.vp.shape} and not be all zero")
    start, steps = plan.model, 0.5 ** np.arange(4)
    changes = np.array([start.slabs.part(delta) for delta in deltas.values()])
    with Simulation(plan) as simulation:
        misfit = WaveformMisfit(simulation, observed, tuple(deltas))
        centre = misfit.evaluate(start)
        expected = centre.value + steps * start.slabs.total(centre.gradient * changes)
        if hessian:
            expected += (
                steps**2 / 2 * start.slabs.total(misfit.hessian(centre, changes, True) * changes)
            )
        moved = (
            start.replace(
                **{
                    name: start.parts[name] + step * c
                    for name, c in zip(deltas, changes, strict=True)
                }
            )
            for step in steps
        )
        return TaylorTest(steps, abs([misfit.evaluate(other).value for other in moved] - expected))
