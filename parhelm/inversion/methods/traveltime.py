"""First-arrival tomography: the smooth vp whose first arrivals come at the picked times.

Times come from the eikonal equation, by fast marching. Gauss-Newton updates of the log slowness fit
them to the picks, under a penalty on roughness whose weight is chosen from the picks themselves. This
file runs the iteration and reports on it; `pick_fitting` makes each update.
"""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import IndexArray, RealArray
from parhelm.core.errors import InputError, counted
from parhelm.core.grid import Grid, axis_names
from parhelm.core.model import Model
from parhelm.core.picks import Picks
from parhelm.core.results import Inversion
from parhelm.core.survey import Survey
from parhelm.inversion.driver import Driver, Iterate, Stage
from parhelm.inversion.methods.pick_fitting import Estimate, PickFitting
from parhelm.inversion.methods.pick_times import modelled_times
from parhelm.inversion.misfits.withholding import Withholding, withheld_sources
from parhelm.inversion.state import InversionState
from parhelm.inversion.unknowns import Limits, Unknowns, bounds_option
from parhelm.io.checkpoint import Checkpoint, named_options
from parhelm.modelling.alignment import aligned
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import divide
from parhelm.runtime.options import MOST_ITERATIONS, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce

GROUND_SPEEDS = 80.0, 7000.0
"""The default bounds take in at least these speeds in m/s, from loose soil to fresh rock."""
LEAST_RATIO = 1.1765
"""vp stays this many times vs, just over 1/0.85. The bulk modulus would vanish at 1.155."""
FEWEST_PICKS = 10
RELIEF_CELLS = 2
SAVED = "coefficients", "divisions", "times", "damping", "caution", "evaluations"


@dataclass(frozen=True, kw_only=True)
class Traveltime(Limits, Withholding):
    """First-arrival tomography."""

    vp_bounds: tuple[float, ...] | None = bounds_option(
        "vp", "80 and 7,000, or half and twice the start's if those are wider"
    )
    iterations: int = option(30, "most updates of vp", at_least=0, at_most=MOST_ITERATIONS)


def traveltime_tomography(
    model: Model,
    picks: Picks,
    *,
    mask: ArrayLike | None = None,
    optimization: Traveltime | None = None,
    callback: Callback | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Comm | None = None,
) -> Inversion:
    """Return the smooth vp whose first arrivals fit the `picks`. Collective.

    The model minimises Σ huber((t − picked) / error) + λ · roughness. The weight λ falls until the
    picks are fitted to their errors, or until shots that are left out are predicted no better.

    Parameters
    ----------
    model
        The start, in 2D or 3D, which must hold every station. Its vs, rho and q are kept, and vp
        stays above vs/0.85. If it has a surface, rays keep under it, and the nodes above it are kept.
    picks
        The times in seconds, with their standard deviations if those are known. A pick at zero
        offset, or with no time above zero, is modelled but neither fitted nor judged.
    mask
        Shaped like vp: 0 where it is frozen, 1 where it is free.
    optimization
        The most iterations, the bounds, the frozen depth and the withheld shots. By default vp may
        run from 80 to 7,000 m/s, or from half to twice the start's range if that is wider.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    checkpoint
        Where each iteration is saved, and from where the run may resume.
    comm
        The ranks among which the sources are divided; by default, all.

    Returns
    -------
    Inversion
        Its `picks` hold the modelled times. Its `fit` has the root mean square residual in seconds of
        the used shots, `used_rms`, and of any withheld ones, `withheld_rms`. The history's misfit is
        `used_rms` at each iteration. The outcome is "converged", "iteration limit", or "stagnated"
        if no step along an update was an improvement.

    References
    ----------
    Treister and Haber, "A fast marching algorithm for the factored eikonal equation", 2016.

    Examples
    --------
    >>> import numpy as np
    >>> from parhelm import Model, Picks, Survey, traveltime_tomography
    >>> survey = Survey([(0, 0), (40, 0)], [(x, 0) for x in range(2, 40, 4)])
    >>> picks = Picks(survey, survey.offsets / 800)
    >>> result = traveltime_tomography(Model(np.full((21, 9), 500), 2), picks)
    >>> round(float(result.model.vp[10, 0]), -2)
    800.0
    """
    comm = communicator(comm)
    settings = optimization or Traveltime()
    model, picks = aligned(model, picks, comm)
    unknowns, fitting, withheld = _posed(model, picks, mask, settings, comm)
    survey = picks.survey
    inputs = named_options(settings) | {
        "the picks": [survey.sources, survey.receivers, survey.traces, picks.times, picks.errors]
    }
    driver = Driver("traveltime", unknowns, inputs, checkpoint, callback=callback)
    stage = _TraveltimeStage(driver.state, fitting, unknowns, settings.iterations)
    driver.run(stage)

    estimate = stage.estimate
    vp = fitting.vp(estimate)
    times = modelled_times(vp, model.grid, survey, estimate.divisions, comm)[0]
    modelled = Picks(survey, picks.times, picks.errors, times)
    fit = _reported_fit(modelled, withheld, comm)
    _warn_of_bounds(vp, unknowns, fitting)
    return driver.result(
        withheld=withheld if len(withheld) else None,
        fit=fit,
        picks=modelled,
    )


def describe_tomography(
    model: Model, picks: Picks, mask: ArrayLike | None, settings: Traveltime, comm: Comm
) -> list[str]:
    """Check the inputs of `traveltime_tomography`, and return the lines of its dry run. Collective."""
    _, fitting, withheld = _posed(model, picks, mask, settings, comm)
    shots = len(np.unique(fitting.picks.survey.traces[:, 0]))
    is_free = fitting.lower < fitting.upper
    free_nodes = np.count_nonzero(is_free)
    least = fitting.lower[is_free].min(initial=np.inf)
    greatest = fitting.upper[is_free].max(initial=0)
    errors = (
        "none are given"
        if picks.errors is None
        else f"about {1e3 * np.median(picks.errors):.3g} ms"
    )
    return [
        f"{counted(len(fitting.picks.times), 'pick')} of {counted(shots, 'shot')} to fit, on "
        f"{counted(comm.size, 'rank')}; {counted(len(withheld), 'shot')} withheld",
        f"errors of the picks: {errors}",
        f"vp may run from {least:,.6g} to {greatest:,.6g} m/s",
        f"{counted(fitting.basis.size, 'coefficient')} change {counted(free_nodes, 'node')}",
    ]


def _posed(
    model: Model, picks: Picks, mask: ArrayLike | None, settings: Traveltime, comm: Comm
) -> tuple[Unknowns, PickFitting, IndexArray]:
    """Check the inputs, and return the unknowns, their fit, and the withheld sources. Collective."""
    survey = picks.survey
    _require_inside(survey, model.grid)
    if not picks.can_be_fitted.any():
        raise InputError("no pick has both an offset and a time above zero; check the picks")
    if unfit := np.count_nonzero(~picks.can_be_fitted):
        message = f"leaving out {counted(unfit, 'pick')} with no offset or no time above zero"
        announce(comm, message, logging.WARNING)
    withheld = withheld_sources(survey.select(picks.can_be_fitted), settings.withhold)
    is_used = picks.can_be_fitted & ~np.isin(survey.traces[:, 0], withheld)
    if is_used.sum() < FEWEST_PICKS:
        raise InputError(
            f"tomography needs {FEWEST_PICKS} picks or more, but has {is_used.sum()} to fit; "
            "pick more traces, or withhold fewer shots"
        )
    start = divide(model, comm)
    require_isotropic(start, "traveltime tomography", "use -method fwi")
    slowest, fastest = start.limits["vp"]
    span = min(0.5, GROUND_SPEEDS[0] / slowest), max(2.0, GROUND_SPEEDS[1] / fastest)
    least_ratio = LEAST_RATIO if "vs" in start.parts else None
    unknowns = Unknowns(start, ("vp",), mask, settings, span, least_ratio)

    relief = np.ptp(np.r_[survey.sources[:, -1], survey.receivers[:, -1]])
    if model.surface is None and relief > RELIEF_CELLS * model.grid.spacing[-1]:
        message = (
            f"the stations' heights differ by {relief:.3g} m, and the model has no ground surface: "
            "if that is relief, rays may pass through the air above the lower stations; "
            "give -surface stations"
        )
        announce(comm, message, logging.WARNING)
    return unknowns, PickFitting(unknowns, picks.select(is_used)), withheld


def _require_inside(survey: Survey, grid: Grid) -> None:
    try:
        survey.require_inside(grid)
    except InputError as error:
        stations = np.r_[survey.sources, survey.receivers]
        spans = ", ".join(
            f"{name} from {values.min():,.6g} to {values.max():,.6g} m"
            for name, values in zip(axis_names(survey.ndim), stations.T, strict=True)
        )
        raise InputError(
            f"{error}. The picks' stations have {spans}, where z is minus the elevation"
        ) from None


class _TraveltimeStage(Stage):
    """Tries layered ground first, and then makes Gauss-Newton updates of the `estimate`."""

    label = "traveltime"

    def __init__(
        self, state: InversionState, fitting: PickFitting, unknowns: Unknowns, iterations: int
    ) -> None:
        self._state = state
        self._fitting = fitting
        self._unknowns = unknowns
        self.most_iterations = iterations
        if state.records:
            reference = unknowns.slabs.whole(state.extras["reference"])
            self.estimate = Estimate(reference, **{name: state.numbers[name] for name in SAVED})
        else:
            self.estimate = fitting.first_estimate()

    def step(self, iteration: int) -> Iterate | str:
        if iteration == 1 and (layered := self._fitting.layered_estimate(self.estimate)):
            message = "layered ground fits the picks far better than the start, and replaces its vp"
            announce(self._unknowns.slabs.comm, message)
            self.estimate = layered
        elif iteration and (outcome := self._fitting.update(self.estimate)):
            return outcome
        misfit = _rms(self.estimate.times - self._fitting.picks.times)
        note = f"residual {1e3 * misfit:.3g} ms"
        if self.estimate.damping:
            note += f", roughness weight {self.estimate.damping:.3g}"
        return Iterate(misfit, self.estimate.evaluations, note)

    def prepare_to_save(self) -> None:
        self._state.extras = {"reference": self._unknowns.slabs.part(self.estimate.reference)}
        self._state.numbers = {name: getattr(self.estimate, name) for name in SAVED}

    def result(self) -> RealArray:
        vp = self._unknowns.slabs.part(self._fitting.vp(self.estimate))
        return self._unknowns.vector(self._unknowns.start.replace(vp=vp))


def _reported_fit(picks: Picks, withheld: IndexArray, comm: Comm) -> dict[str, RealArray]:
    """Log and return the root mean square residuals of the used and the withheld shots."""
    picks = picks.select(picks.can_be_fitted)
    assert picks.modelled is not None
    residuals = picks.modelled - picks.times
    is_withheld = np.isin(picks.survey.traces[:, 0], withheld)
    fit = {"used_rms": _rms(residuals[~is_withheld])}
    line = f"root mean square: the used shots are fitted to {1e3 * fit['used_rms']:.3g} ms"
    if len(withheld):
        fit["withheld_rms"] = _rms(residuals[is_withheld])
        line += f", and the withheld ones to {1e3 * fit['withheld_rms']:.3g} ms"
    announce(comm, line)
    return {name: np.array([value]) for name, value in fit.items()}


def _warn_of_bounds(vp: RealArray, unknowns: Unknowns, fitting: PickFitting) -> None:
    """Say where vp was set by a bound rather than by the picks. Collective."""
    vs = unknowns.start.parts.get("vs")
    comm = unknowns.slabs.comm
    is_free = fitting.lower < fitting.upper
    by_shear = vp <= (0 if vs is None else LEAST_RATIO * unknowns.slabs.whole(vs))
    causes = {
        "vs/0.85; the model's vs may be too high there": by_shear,
        "the least of -vp_bounds; if that is at the surface, the picks may all be late": (
            (vp <= fitting.lower) & ~by_shear
        ),
        "the greatest of -vp_bounds": vp >= fitting.upper,
    }
    for cause, is_held in causes.items():
        if count := np.count_nonzero(is_held & is_free):
            announce(comm, f"at {counted(count, 'node')}, vp is held at {cause}", logging.WARNING)


def _rms(residuals: RealArray) -> float:
    return float(np.sqrt(np.mean(residuals**2)))
