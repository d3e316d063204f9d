"""The Taylor test of the gradient."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfit import Fitting, WaveformMisfit, fitting_plan, observed_data
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.collective import communicator
from parhelm.runtime.petsc import Comm


@dataclass(frozen=True, eq=False)
class TaylorTest:
    """The `remainders` |J(vp + ε δ) − J(vp) − ε ∇J·δ| at `steps` ε that halve."""

    steps: RealArray
    remainders: RealArray

    @property
    def order(self) -> float:
        """The lowest rate at which the remainders fall: 2 for a right gradient, 1 for a wrong one."""
        return float(np.log2(self.remainders[:-1] / self.remainders[1:]).min())


def taylor_test(
    model: Model,
    data: Data,
    direction: ArrayLike | None = None,
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    comm: Comm | None = None,
) -> TaylorTest:
    """Test `gradient` along `direction` in m/s: by default a seeded 0.1% of vp. Collective."""
    fitting = fitting or Fitting()
    if direction is None:
        direction = 1e-3 * model.vp * np.random.default_rng(0).uniform(0, 1, model.vp.shape)
    delta = finite_array("direction", direction)
    if delta.shape != model.vp.shape or not delta.any():
        raise InputError(f"direction must have vp's shape {model.vp.shape} and not be all zero")
    observed = observed_data(data, frequencies, wavelet, fitting)
    plan = fitting_plan(model, observed, settings or Modelling(), fitting, communicator(comm))
    steps = 0.5 ** np.arange(4)
    with Simulation(plan) as simulation:
        misfit = WaveformMisfit(simulation, observed, fitting)
        centre, slabs = misfit.evaluate(plan.model), plan.model.slabs
        moved = (plan.model.replace(vp=slabs.part(model.vp + step * delta)) for step in steps)
        values = [misfit.evaluate(other).misfit for other in moved]
    slope = slabs.total(centre.vp * slabs.part(delta))
    return TaylorTest(steps, abs(values - (centre.misfit + steps * slope)))
