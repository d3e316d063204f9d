"""The misfit of one model and its gradient, as `parhelm gradient` writes them."""

from numpy.typing import ArrayLike

from parhelm.core.data import Data
from parhelm.core.model import Gradient, Model
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.misfits.fitting import (
    Fitting,
    fitting_plan,
    observed_data,
    warn_of_near_traces,
)
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.misfits.waveform import WaveformMisfit
from parhelm.io.checkpoint import Checkpoint, digested, named_options
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import sweep_inputs
from parhelm.modelling.journal import Journal
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.collective import communicator
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import Progress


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
