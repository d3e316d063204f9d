"""The waveform misfit as a function of a plain vector, for other people's optimisers."""

import logging

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from parhelm.core.arrays import RealArray, finite_array
from parhelm.core.data import Data, frequencies_text
from parhelm.core.errors import InputError, counted
from parhelm.core.model import Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.fitting import (
    Fitting,
    fitting_plan,
    observed_data,
    warn_of_near_traces,
)
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.objective import FIRST_STEP, Objective, levelled
from parhelm.inversion.unknowns import Limits, Unknowns, least_ratio
from parhelm.modelling.alignment import aligned
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import divide
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce
from parhelm.runtime.resources import Closable

WATER_LEVEL = 0.1


class Misfit(Closable):
    """The misfit of `gradient` as a function of a vector x, scaled for optimisers such as SciPy's.

    A call returns the value and its gradient. The value is 1 at the start, whatever the data's size.
    x holds the free nodes' change from the start, so `x0` is zero. Its unit grows where the waves are
    weak, and is such that a step of length 1 down the first gradient changes the model by up to 2%.

    The meshes are chosen once, for the start, and every call uses them. So make a new misfit for each
    band of frequencies. `close`, or a `with` block, frees its solvers; on one rank, so does dropping it.

    Parameters
    ----------
    model
        The start. It must hold each parameter that is fitted.
    data
        The observed total field.
    frequencies
        Those of the data that count, in Hz; by default, all.
    wavelet
        The source's; by default the data's own, or else an impulse.
    weights
        A factor on each trace's residual, shaped (traces,).
    mask
        Shaped like vp: 0 where the model is frozen, 1 where it is free.
    settings
        The physics, the discretization, the solver and the split of the ranks.
    fitting
        The traces that count, the measure of the residuals, and the parameters that may change.
    limits
        The bounds, and what is frozen. By default the bounds are those of `invert`.
    comm
        The ranks that take part; by default, all. Collective: every rank runs the same optimiser, on
        the whole of x, and gets the same results.

    Attributes
    ----------
    x0 : ndarray
        The start.
    bounds : scipy.optimize.Bounds
        The limits of x. Beyond them the model stays on its bounds, so any method is safe.
    scale : float
        The start's misfit, by which the value is divided.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> from scipy.optimize import minimize
    >>> true = parhelm.Model(np.full((21, 21), 2050), 10)
    >>> data = parhelm.forward(true, parhelm.Survey([(20, 100)], [(180, 50), (180, 150)]), [8])
    >>> with parhelm.Misfit(parhelm.Model(np.full((21, 21), 2000), 10), data) as misfit:
    ...     found = minimize(misfit, misfit.x0, jac=True, bounds=misfit.bounds, options={"maxiter": 8})
    >>> bool(found.fun < 0.01)
    True
    >>> misfit.model(found.x)
    <Model 21×21 at 10 m: vp>
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        *,
        frequencies: ArrayLike | None = None,
        wavelet: Wavelet | None = None,
        weights: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        settings: Modelling | None = None,
        fitting: Fitting | None = None,
        limits: Limits | None = None,
        comm: Comm | None = None,
    ) -> None:
        comm = communicator(comm)
        settings = settings or Modelling()
        fitting = fitting or Fitting()
        model, data = aligned(model, fitted_components(data, settings, comm), comm)
        observed = observed_data(data, frequencies, wavelet, fitting, weights)
        start = divide(model, comm)
        ratio = least_ratio(start, settings, None)
        unknowns = Unknowns(start, fitting.parameters, mask, limits or Limits(), least_ratio=ratio)
        self._unknowns = unknowns
        self._plan = fitting_plan(unknowns.start, observed, settings, comm)
        self._plan.announce()
        warn_of_near_traces(self._plan)
        self._hold_resources(comm)
        self._objective = Objective(self.keep(Simulation(self._plan)), observed, unknowns)
        self._has_warned = False

        self._first = unknowns.vector(unknowns.start)
        found = self._objective.evaluation(self._first, illuminate=True)
        self._objective.misfit.check_sizes(found.sizes, refuses=True)
        assert found.illumination is not None
        self.scale = found.value or 1.0
        whole = unknowns.slabs.whole
        self._is_free = whole(unknowns.weights) > 0
        light = levelled(found.illumination, unknowns, WATER_LEVEL)[0]
        self._units = self._flat(np.sqrt(unknowns.weights / light))
        gradient = self._units * self._flat(self._objective(self._first)[1])
        largest = abs(self._units * gradient).max()
        self._units *= FIRST_STEP * (np.linalg.norm(gradient) / largest if largest else 1)
        self.x0 = np.zeros(len(self._units))
        ends = unknowns.lower, unknowns.upper
        self.bounds = Bounds(*(self._flat(end - self._first) / self._units for end in ends))
        self._last = self.x0.copy(), self._first

    def _flat(self, part: RealArray) -> RealArray:
        """Return the free values, all of them, of an array that is divided like the unknowns."""
        return self._unknowns.slabs.whole(part)[self._is_free]

    def _unknowns_at(self, x: ArrayLike) -> RealArray:
        """Return this rank's part of the unknowns: the same array as before, if x is the same."""
        x = finite_array("x", x)
        if x.shape != self.x0.shape:
            raise InputError(f"x has shape {x.shape}, but this misfit's x0 has {self.x0.shape}")
        if not np.array_equal(x, self._last[0]):
            unknowns = self._unknowns
            change = np.zeros(self._is_free.shape)
            change[self._is_free] = self._units * x
            moved = self._first + np.array([unknowns.slabs.part(row) for row in change])
            self._last = x.copy(), unknowns.allowed(moved)
        return self._last[1]

    def __call__(self, x: ArrayLike) -> tuple[float, RealArray]:
        """Return the value at x and its gradient, as `scipy.optimize.minimize` takes them with jac=True."""
        self._require_open()
        unknowns = self._unknowns_at(x)
        value, gradient = self._objective(unknowns)
        self._warn_of_coarse_grid(unknowns)
        x = self._last[0]
        is_within = (x >= self.bounds.lb) & (x <= self.bounds.ub)
        return value / self.scale, is_within * self._units * self._flat(gradient) / self.scale

    def value(self, x: ArrayLike) -> float:
        """Return the value alone. The gradient at the same x then costs nothing."""
        return self(x)[0]

    def gradient(self, x: ArrayLike) -> RealArray:
        """Return the gradient alone."""
        return self(x)[1]

    def model(self, x: ArrayLike) -> Model:
        """Return the model of an x."""
        return self._unknowns.model(self._unknowns_at(x)).as_given()

    def _warn_of_coarse_grid(self, unknowns: RealArray) -> None:
        if not self._has_warned and self._plan.is_too_coarse_for(self._unknowns.model(unknowns)):
            self._has_warned = True
            message = (
                "a model has become too slow for this misfit's grid; narrow its limits, or make a new "
                "misfit from the model reached"
            )
            announce(self._plan.comm, message, logging.WARNING)

    def __repr__(self) -> str:
        band = frequencies_text(self._plan.frequencies.real)
        return f"<Misfit: {counted(len(self.x0), 'unknown')}, at {band}>"
