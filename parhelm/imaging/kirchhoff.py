"""Kirchhoff migration of records: plain, iterative or direct.

The Kirchhoff operator B takes a reflectivity r to the records that it scatters along first arrivals
(De Roeck, 2000). Plain migration applies Bᵀ to the scattered records d, and divides by diag(BᵀB) plus a
water level. Least-squares migration minimises ‖B r − d‖², either by iteration on all ranks, or by a
factorization from `imaging.direct` on one. The weights of traces and of times multiply both B and d.
"""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.model import Model, on_grid
from parhelm.core.records import Records, TraceStream, collect
from parhelm.core.results import Migration
from parhelm.core.survey import trace_weights
from parhelm.core.wavelets import Wavelet
from parhelm.imaging.direct import METHODS, Direct
from parhelm.imaging.migration import finished, levelled, watcher
from parhelm.imaging.reflections import DIRECT_WAVE_MEND, Band, require_pressure, require_separable
from parhelm.linalg.least_squares import LeastSquares, Problem, Solution
from parhelm.modelling.alignment import aligned
from parhelm.modelling.rays import Kirchhoff, opened_operator, whole_records
from parhelm.modelling.sizes import check_sizes
from parhelm.modelling.synthesis import Recording, forward_records
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.callbacks import Callback
from parhelm.runtime.collective import communicator, on_root
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.options import option
from parhelm.runtime.petsc import MPI, Comm

if TYPE_CHECKING:
    from parhelm.rays.kirchhoff import Acquisition

WATER_LEVEL = 0.1
MOST_ITERATIONS = 1000
"""Where a rule is to stop the iteration, and no limit is given."""


@dataclass(frozen=True, kw_only=True)
class KirchhoffImaging(Band, Kirchhoff):
    """How `kirchhoff_migrate` builds its operator, weights the records, and inverts directly.

    >>> import parhelm
    >>> parhelm.KirchhoffImaging(aperture=1500, lsq_direct="pqr_normal").truncation
    0.01
    """

    time_power: float = option(
        0.0, "weight the residuals by this power of time", at_least=0, at_most=10
    )
    lsq_direct: str | None = option(
        None, "factor: sparse QR; pivoted QR by Gram-Schmidt, of R, or of BᵀB; SVD", choices=METHODS
    )
    truncation: float = option(
        0.01, "the least pivot or singular value that is kept, over the first", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.truncation >= 1:
            raise InputError("-truncation must be under 1; try 0.01")


def posed(
    model: DividedModel,
    stream: TraceStream,
    wavelet: Wavelet | None,
    weights: ArrayLike | None,
    settings: KirchhoffImaging,
) -> tuple["Acquisition", RealArray]:
    """Return what decides the weighted operator, and the weighted scattered records. Collective."""
    from parhelm.rays.kirchhoff import Acquisition  # Numba is slow to import.

    if not hasattr(stream, "blocks") or not stream.dt:
        raise InputError("Kirchhoff migration needs records in time, with their -dt")
    require_separable(stream, wavelet)
    records = stream if isinstance(stream, Records) else collect(stream)
    values = np.array(records.seismograms, float)
    require_pressure(records.components, records.receiver_type, model.slabs.comm)
    if values.ndim == 3:
        values = values[..., (records.components or ()).index("p")].copy()
    times = records.times
    if records.field == "total":
        recording = Recording(
            record_length=times[-1] + records.dt,
            dt=records.dt,
            max_frequency=settings.max_frequency,
        )
        direct = forward_records(
            model, records.survey, recording, wavelet=wavelet, comm=model.slabs.comm
        )
        background = np.array(
            [np.interp(times, direct.times, trace, left=0) for trace in direct.seismograms]
        )
        recorded, modelled = (abs(traces).max(axis=1) for traces in (values, background))
        check_sizes(recorded, modelled, DIRECT_WAVE_MEND, model.slabs.comm, refuses=False)
        values -= background
    factors = trace_weights(records.survey, weights)
    gains = (abs(times) / (abs(times).max() or 1)) ** settings.time_power
    values *= factors[:, None] * gains
    acquisition = Acquisition(
        records.survey,
        times,
        records.dt,
        wavelet,
        settings.max_frequency,
        settings.aperture,
        settings.anti_alias,
        factors,
        gains,
    )
    return acquisition, values


def kirchhoff_migrate(
    model: Model,
    records: TraceStream,
    *,
    wavelet: Wavelet | None = None,
    weights: ArrayLike | None = None,
    settings: KirchhoffImaging | None = None,
    least_squares: LeastSquares | None = None,
    callback: Callback | None = None,
    comm: Comm | None = None,
) -> Migration:
    """Migrate records along first arrivals, to an image of the reflectivity r = δvp/vp.

    Let B be the operator of `kirchhoff_records`, and d the scattered records. By default the image is

        r = K Bᵀd,    K = 1 / (diag(BᵀB) + ε),

    where ε is a tenth of that diagonal's geometric mean. If `least_squares` gives iterations or a
    stopping rule, or the settings give `lsq_direct`, the image minimises ‖B r − d‖² instead.

    Parameters
    ----------
    model
        The smooth background, with `vp` in m/s shaped (nx, nz) or (nx, ny, nz). Rays leave out Q.
    records
        The pressure in time, shaped (traces, samples). If its `field` is "total", the direct wave is
        modelled and subtracted first, which needs the `wavelet`.
    wavelet
        The source's signal. The default is an impulse.
    weights
        A factor on each trace's residual, shaped (traces,).
    settings
        The operator's band, aperture and storage, a weight in time, and any direct method.
    least_squares
        The iteration, its stopping rule and its regularization.
    callback
        A function that is given an `Iteration` after each one, and may stop the run.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank passes the same
        arguments and gets the same result.

    Returns
    -------
    Migration
        Its `values` are the image, shaped like the model. Its `arrays` hold diag(BᵀB), as the
        "illumination", and any "time_reflectivity". A node that no trace hears is zero in both the image
        and the illumination.

    References
    ----------
    De Roeck, "Sparse linear algebra and geophysical migration", 2000.

    Examples
    --------
    The image of a point scatterer peaks at its node.

    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> r = np.zeros(model.vp.shape)
    >>> r[20, 20] = 0.1
    >>> line = [[x, 0] for x in range(0, 401, 100)]
    >>> survey = parhelm.Survey(line, line)
    >>> recording = parhelm.Recording(record_length=0.5, dt=0.002)
    >>> wavelet = parhelm.Ricker(20)
    >>> records = parhelm.kirchhoff_records(model, survey, recording, r, wavelet=wavelet)
    >>> image = parhelm.kirchhoff_migrate(model, records, wavelet=wavelet)
    >>> np.argwhere(image.values == image.values.max()).tolist()
    [[20, 20]]
    """
    comm = communicator(comm)
    settings = settings or KirchhoffImaging()
    least_squares = least_squares or LeastSquares()
    model, records = aligned(model, records, comm)
    model = divide(model, comm)
    require_isotropic(model, "rays", "use -method rtm or lsrtm")
    iterates = least_squares.iterations or least_squares.auto_stop or least_squares.noise_level
    if callback is not None and not iterates:
        raise InputError("a callback needs iterations; give least_squares some, or a stopping rule")
    acquisition, values = posed(model, records, wavelet, weights, settings)
    if settings.lsq_direct is None:
        found = _migrate(model, acquisition, values, settings, least_squares, callback)
    else:
        if (
            least_squares.iterations is not None
            or least_squares.auto_stop
            or least_squares.noise_level
        ):
            raise InputError("-lsq_direct takes no -iterations or stopping rule")
        if settings.lsq_direct != "qr" and any(least_squares.tikhonov):
            raise InputError(
                f"-lsq_direct {settings.lsq_direct} takes -truncation; -tikhonov is for qr"
            )
        whole = divide(
            on_grid(model.grid, {"vp": model.slabs.whole(model.parts["vp"])}),
            MPI.COMM_SELF,
        )
        found = on_root(comm, lambda: _migrate(whole, acquisition, values, settings, least_squares))
        lit = {"illumination": model.slabs.part(found.arrays["illumination"])}
        found = dataclasses.replace(found, values=model.slabs.part(found.values), arrays=lit)
    found.arrays["illumination"] = model.result(found.arrays["illumination"])
    return finished(found, model, "kirchhoff")


def _migrate(
    model: DividedModel,
    acquisition: "Acquisition",
    values: RealArray,
    settings: KirchhoffImaging,
    least_squares: LeastSquares,
    callback: Callback | None = None,
) -> Migration:
    """Return this rank's part of the plain, iterative or direct image of weighted records."""
    with opened_operator(model, acquisition, settings) as operator:
        norms = operator.diagonal()
        data = values[operator.traces]
        live = int(model.slabs.total(norms > 0))
        if not live:
            raise InputError(
                "no node of the model is heard within these records; check -dt, -aperture and the units"
            )
        inverse = (norms > 0) / levelled(norms, model, WATER_LEVEL)
        scale = (
            np.sqrt(inverse)
            if least_squares.lsq_preconditioner == "diagonal"
            else 1.0 * (norms > 0)
        )
        most = (
            MOST_ITERATIONS * bool(least_squares.auto_stop or least_squares.noise_level)
            if least_squares.iterations is None
            else least_squares.iterations
        )
        if settings.lsq_direct is not None:
            problem = Problem(operator, data, model.slabs, scale, least_squares)
            direct = Direct(settings.lsq_direct, operator, problem, norms)
            solution = (
                problem.solve(direct.tikhonov)
                if settings.lsq_direct == "qr"
                else direct.truncation(settings.truncation)
            )
        elif most:
            problem = Problem(
                operator, data, model.slabs, scale, least_squares, watcher(callback, model)
            )
            solution = problem.solve(lambda relative: problem.iterate(relative, most))
        elif any(least_squares.tikhonov):
            raise InputError("-tikhonov needs -iterations, or -lsq_direct qr")
        else:
            solution = Solution(inverse * operator.adjoint(data), {}, "plain migration")
        arrays = {"illumination": norms}
        if solution.w is not None:
            arrays["time_reflectivity"] = whole_records(operator, solution.w, len(values))
    outcome = (
        f"{solution.outcome}; {model.grid.size - live:,} of {model.grid.size:,} columns are null"
    )
    return Migration(solution.x, model.grid, tables=solution.tables, arrays=arrays, outcome=outcome)
