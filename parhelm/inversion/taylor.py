"""The Taylor test of the gradient and the Hessian.

For a misfit J with the gradient g and the Hessian H, and a change δ of the model m,

    J(m + ε δ) − J(m) − ε gᵀδ = O(ε²),

and subtracting ½ ε² δᵀH δ as well leaves O(ε³). A wrong derivative leaves a term of lower order. So the
test halves ε three times, and takes the order from the ratios of successive remainders.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.parameters import PARAMETERS
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.inversion.unknowns import may_change
from parhelm.modelling.alignment import aligned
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

    def __repr__(self) -> str:
        return f"<TaylorTest: order {self.order:.2f}>"


def _random_direction(
    model: Model, names: tuple[str, ...], is_elastic: bool
) -> dict[str, RealArray]:
    """Return a seeded change of up to 0.1% in some parameters, at the nodes where they may change."""
    random = np.random.default_rng(0)
    direction = {}
    for name in names:
        size = PARAMETERS[name].variable.size(model.parameters[name])
        is_free = may_change(name, model.parameters, is_elastic)
        direction[name] = 1e-3 * size * is_free * random.uniform(0, 1, model.vp.shape)
    return direction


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

    The misfit is evaluated at four steps that halve. What its Taylor polynomial leaves over falls as
    the square of the step if the gradient is right, and as the cube if the Hessian is right too.

    Parameters
    ----------
    model
        Where the derivatives are taken.
    data
        The observed total field.
    direction
        A change of vp, or changes by name; by default a seeded 0.1% of the fitted parameters, or of
        the fixed scale of one that may be zero.
    hessian
        Whether the polynomial has its second-order term.
    frequencies
        Those of the data to fit, in Hz; by default, all.
    wavelet
        The source's; by default the data's own, or else an impulse.
    settings
        The physics, the discretization, the solver and the split of the ranks.
    fitting
        The traces that count, the misfit, and the parameters that may change.
    comm
        The ranks that take part; by default, all. Each passes the same arguments.

    Returns
    -------
    TaylorTest
        The `steps`, the `remainders`, and the lowest `order` at which they fall.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> survey = parhelm.Survey([(20, 100)], [(180, 50), (180, 150)])
    >>> data = parhelm.forward(parhelm.Model(np.full((21, 21), 2050), 10), survey, [8])
    >>> start = parhelm.Model(np.full((21, 21), 2000), 10)
    >>> round(parhelm.taylor_test(start, data).order)
    2
    """
    fitting = fitting or Fitting()
    settings = settings or Modelling()
    comm = communicator(comm)
    model, data = aligned(model, fitted_components(data, settings, comm), comm)
    observed = observed_data(data, frequencies, wavelet, fitting)
    workload = Workload(
        solves=2,
        fields=5 * hessian,
        traces_only=fitting.estimate_source != "each",
    )
    plan = fitting_plan(model, observed, settings, comm, workload)
    if direction is None:
        direction = _random_direction(model, fitting.parameters, "vs" in plan.physics.parameters)
    given = direction if isinstance(direction, Mapping) else {"vp": direction}
    deltas = {name: finite_array("direction", change) for name, change in given.items()}
    if any(
        d.shape != model.vp.shape or not d.any() or n not in model.parameters
        for n, d in deltas.items()
    ):
        raise InputError(f"direction must have vp's shape {model.vp.shape} and not be all zero")
    start = plan.model
    steps = 0.5 ** np.arange(4)
    changes = np.array([start.slabs.part(delta) for delta in deltas.values()])
    with Simulation(plan) as simulation:
        misfit = WaveformMisfit(simulation, observed, tuple(deltas))
        centre = misfit.evaluate(start)
        slope = start.slabs.total(centre.gradient * changes)
        expected = centre.value + steps * slope
        if hessian:
            curvature = start.slabs.total(misfit.hessian(centre, changes, exact=True) * changes)
            expected += steps**2 / 2 * curvature
        values = []
        for step in steps:
            moved = {
                name: start.parts[name] + step * change
                for name, change in zip(deltas, changes, strict=True)
            }
            values.append(misfit.evaluate(start.replace(**moved)).value)
        return TaylorTest(steps, abs(values - expected))
