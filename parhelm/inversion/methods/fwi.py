"""Full-waveform inversion, one stage after another.

Each stage fits a band of frequencies by descent on the waveform misfit, whose exact gradient comes from
one adjoint solve for each source. It starts from the model that the last stage left, so the low
frequencies place the smooth part of the model before the high ones could skip a cycle.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.data import Data
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.core.wavelets import Wavelet
from parhelm.inversion.auto.in_python import chosen_settings
from parhelm.inversion.driver import STOPPED, Driver
from parhelm.inversion.methods import restarts
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.methods.stages import Stages, observed_sets
from parhelm.inversion.methods.waveform_stages import DescentStage, ReconstructionStage
from parhelm.inversion.misfits.fitting import Fitting, observed_data, warn_of_near_traces
from parhelm.inversion.misfits.judging import Judge
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.inversion.state import InversionState
from parhelm.inversion.verdict.examination import Examination
from parhelm.io.checkpoint import Checkpoint
from parhelm.modelling.alignment import aligned
from parhelm.modelling.plan import Modelling
from parhelm.modelling.simulation import Simulation
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import divide
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce, each_warning_once, silence


@each_warning_once()
def invert(
    model: Model,
    data: Data | Sequence[Data],
    *,
    frequencies: ArrayLike | None = None,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    prior: Model | None = None,
    settings: Modelling | None = None,
    fitting: Fitting | None = None,
    optimization: Optimization | None = None,
    auto: bool = False,
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the model that fits `data`, in stages from low frequencies to high. Collective.

    By default each stage minimises J = ½ Σ |modelled − observed|² at one frequency, by L-BFGS.

    Parameters
    ----------
    model
        The start. It must hold each parameter that is fitted.
    data
        The observed total field. Several sets, such as one for each damping, are each a stage at
        every frequency.
    frequencies
        Those of the data to fit, in Hz; by default, all.
    wavelet
        The source's; by default the data's own, or else an impulse.
    weights
        A factor on each trace's residual, shaped (traces,).
    mask
        Shaped like vp: 0 where the model is frozen, 1 where it is free.
    prior
        The model, on the same grid, from which the penalties measure.
    settings
        The physics, the discretization, the solver and the split of the ranks.
    fitting
        The traces that count, the misfit, and the parameters that may change.
    optimization
        The stages, the optimiser, the bounds, the smoothing and the penalties.
    auto
        Whether to choose, from the data and the start, the `frequencies` if they are not given, and
        every field of `fitting` and `optimization` that is at its default. The log gives the reasons.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    checkpoint
        Where the work is saved as it goes, and from where the run may resume.
    comm
        The ranks that take part; by default, all. Each passes the same arguments.

    Returns
    -------
    Inversion
        The recovered model, its history and a verdict on it. With withheld shots, it also holds their fit.

    References
    ----------
    Virieux and Operto, "An overview of full-waveform inversion in exploration geophysics", 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from parhelm import Model, Optimization, Survey, forward, invert
    >>> true = Model(np.full((21, 21), 2050), 10)
    >>> data = forward(true, Survey([(20, 100)], [(180, z) for z in range(0, 201, 20)]), [8])
    >>> start = Model(np.full((21, 21), 2000), 10)
    >>> result = invert(start, data, optimization=Optimization(iterations=3))
    >>> misfits = result.history["misfit"]
    >>> bool(misfits[-1] < 0.1 * misfits[0])
    True
    """
    comm = communicator(comm)
    settings = settings or Modelling()
    fitting = fitting or Fitting()
    optimization = optimization or Optimization()
    given = [data] if isinstance(data, Data) else data
    parts: list[Data] = []
    for part in given:
        with silence(bool(parts)):  # The first set's warnings serve for all.
            model, part = aligned(model, fitted_components(part, settings, comm), comm)
        parts.append(part)
    if auto:
        given_inputs = {"frequencies": frequencies, "mask": mask, "prior": prior}
        fixed = [name for name, value in given_inputs.items() if value is not None]
        groups = settings, fitting, optimization
        frequencies, fitting, optimization = chosen_settings(
            divide(model, comm), parts[0].view(frequencies), wavelet, groups, fixed
        )
    sets = observed_sets(parts, frequencies, wavelet, fitting, weights, optimization)
    stages = Stages(model, sets, mask, prior, settings, optimization, comm)
    unknowns = stages.unknowns
    every = observed_data(parts[-1], frequencies, wavelet, fitting, weights, with_withheld=True)
    judge = None
    if fitting.withhold or fitting.estimate_coupling:
        judge = Judge(every, unknowns.start, settings)

    driver = Driver("invert", unknowns, stages.inputs(), checkpoint, callback=callback)
    state = driver.state
    stages.plans[-1].announce(stages.plans[:-1])
    warn_of_near_traces(stages.plans[0])
    stage_type = ReconstructionStage if optimization.optimizer == "wri" else DescentStage
    for number in driver.stages_left(len(stages.plans)):
        if stages.bands[number].restart and restarts.has_done_harm(stages.bands, state):
            restarts.skip_stage(state)
            continue
        with Simulation(stages.plan(number, unknowns.model(state.x))) as simulation:
            driver.run(stage_type(stages, state, simulation))
        if STOPPED in state.outcomes:
            break
        if restarts.ends_a_full_restart(stages.bands, number):
            _keep_or_undo(stages, state)
        if judge is not None and fitting.withhold and not stages.bands[number].restart:
            judgement = judge(unknowns.model(state.x), stages.observed[number].data.frequencies)
            announce(comm, f"{stages.label(number)}: {judgement}")

    result = driver.result(
        wavelet=np.concatenate(state.wavelets) if fitting.estimate_source else None
    )
    if judge is not None:
        result = judge.completed(result, unknowns.model(state.x))
    return Examination(every, unknowns, state.x, settings).completed(
        result,
        was_wary=bool(optimization.restarts or optimization.near_offsets_first),
        resolves=optimization.resolution,
    )


def _keep_or_undo(stages: Stages, state: InversionState) -> None:
    """Remember the restart that has just ended, or go back to the one before."""
    if state.fallback is not None and restarts.has_done_harm(stages.bands, state):
        announce(
            stages.comm,
            "that restart fits worse than the one before, so it is undone; no more follow",
        )
        state.x = state.fallback
    state.fallback = state.x
