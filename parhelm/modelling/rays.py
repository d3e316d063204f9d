"""Setting up the Kirchhoff operator, and modelling records with it.

The Kirchhoff operator is Born modelling with rays in place of wavefields (De Roeck, 2000). Each node adds
to a trace a pulse that is scaled by its reflectivity, and delayed by the first-arrival time from the
source to the node plus that from the node to the receiver. `parhelm.rays` implements the operator, and
each rank holds some of its traces. By default its entries are computed anew in every product; this
module can instead store them as a sparse matrix, in memory or on disk.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import RealArray
from parhelm.core.errors import InputError
from parhelm.core.model import Image, Model
from parhelm.core.records import Records
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Wavelet
from parhelm.modelling.alignment import aligned
from parhelm.modelling.born import reflectivity_part
from parhelm.modelling.synthesis import Recording
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.rays.stores import DiskStore, MemoryStore
from parhelm.runtime.collective import communicator, ranks_on_node, shared_failure, sum_in_place
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.memory import GB, require_memory
from parhelm.runtime.options import NO_LIMIT, Settings, option
from parhelm.runtime.petsc import Comm
from parhelm.runtime.progress import announce

if TYPE_CHECKING:
    from parhelm.rays.kirchhoff import Acquisition, KirchhoffOperator


@dataclass(frozen=True, kw_only=True)
class Kirchhoff(Settings):
    """Which nodes the Kirchhoff operator joins to each trace, and where its matrix is kept.

    Pass one as the `settings` of `kirchhoff_records`.

    >>> import parhelm
    >>> parhelm.Kirchhoff(aperture=1500).storage
    'none'
    """

    aperture: float | None = option(
        None,
        "farthest that a node may lie from a trace's midpoint",
        unit="m",
        above=0,
        at_most=NO_LIMIT,
    )
    anti_alias: float | None = option(
        None, "low-pass the dips that this receiver spacing aliases", unit="m", above=0
    )
    storage: str = option(
        "none", "where the sparse matrix is kept, if anywhere", choices=("none", "memory", "disk")
    )
    scratch: Path | None = option(None, "the folder for -storage disk (default: the current one)")


def acquisition(
    survey: Survey, recording: Recording, wavelet: Wavelet | None, settings: Kirchhoff
) -> "Acquisition":
    """Return what decides the operator for records that start at t = 0."""
    from parhelm.rays.kirchhoff import Acquisition  # Numba is slow to import.

    if recording.snapshots:
        raise InputError("rays give no -snapshots; use -method born")
    times = recording.times()
    require_memory(
        8.0 * len(times) * len(survey.pairs), "the records", "model fewer sources at a time"
    )
    return Acquisition(
        survey,
        times,
        recording.dt or 0,
        wavelet,
        recording.max_frequency,
        settings.aperture,
        settings.anti_alias,
    )


@contextmanager
def opened_operator(
    model: DividedModel, geometry: "Acquisition", settings: Kirchhoff
) -> Iterator["KirchhoffOperator"]:
    """Yield the operator, stored as the settings say. Collective."""
    from parhelm.rays.kirchhoff import KirchhoffOperator

    require_isotropic(model, "rays", "use -method born, rtm or lsrtm")
    if "q" in model.parts:
        announce(model.slabs.comm, "rays leave out the model's Q", logging.WARNING)
    operator = KirchhoffOperator(model, geometry)
    with ExitStack() as stack:
        if settings.storage != "none":
            entries = operator.entries()
            total = operator.comm.allreduce(entries)
            size = total * (MemoryStore if settings.storage == "memory" else DiskStore).BYTES / GB
            announce(operator.comm, f"storing about {total:,} entries in {size:.3g} GB")
            neighbours = ranks_on_node(operator.comm)
            with shared_failure(operator.comm):
                operator.store = (
                    MemoryStore(entries, operator.held, neighbours)
                    if settings.storage == "memory"
                    else DiskStore(entries, settings.scratch or Path())
                )
                stack.callback(operator.store.close)
                for batch in operator.batches:
                    operator.store.add(operator.spike_matrix(batch))
        yield operator


def whole_records(operator: "KirchhoffOperator", part: RealArray, count: int) -> RealArray:
    """Return all `count` traces, from each rank's own. Collective."""
    whole = np.zeros((count, part.shape[1]))
    whole[operator.traces] = part
    return sum_in_place(operator.comm, whole)


def kirchhoff_records(
    model: Model,
    survey: Survey,
    recording: Recording,
    reflectivity: Image | ArrayLike,
    *,
    wavelet: Wavelet | None = None,
    settings: Kirchhoff | None = None,
    comm: Comm | None = None,
) -> Records:
    """Model the records that a reflectivity scatters once, along first arrivals.

    This is the ray approximation of `forward_records` with a reflectivity. The trace from a source s
    to a receiver g is a sum over the model's nodes x,

        d(t) = Σ a(x) r(x) f(t − τ(s, x) − τ(x, g)),

    where τ is the first arrival's traveltime, and f is the wavelet's first derivative in 2D, or its
    second in 3D. The amplitude a follows from the traveltimes as it would in a uniform medium.

    Parameters
    ----------
    model
        The smooth background, with `vp` in m/s shaped (nx, nz) or (nx, ny, nz). Rays leave out Q.
    survey
        The positions of the sources and receivers in metres, and the traces between them.
    recording
        The records' length and sample interval in seconds. Rays give no snapshots.
    reflectivity
        r = δvp/vp, without unit, shaped like the model.
    wavelet
        The source's signal. The default is an impulse.
    settings
        The aperture, the anti-alias filter and the storage of the operator.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank passes the same
        arguments and gets the same result.

    Returns
    -------
    Records
        The scattered field's `seismograms` from t = 0, shaped (traces, samples).

    See Also
    --------
    kirchhoff_migrate : The adjoint, and least-squares inverses.

    References
    ----------
    De Roeck, "Sparse linear algebra and geophysical migration", 2000.

    Examples
    --------
    The echo of a point 200 m down takes 0.2 s, after the wavelet's own delay of 0.075 s.

    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> r = np.zeros(model.vp.shape)
    >>> r[20, 20] = 0.1
    >>> survey = parhelm.Survey(sources=[[200, 0]], receivers=[[200, 0]])
    >>> recording = parhelm.Recording(record_length=0.5, dt=0.002)
    >>> records = parhelm.kirchhoff_records(model, survey, recording, r, wavelet=parhelm.Ricker(20))
    >>> print(f"{np.average(records.times, weights=records.seismograms[0] ** 2):.3f} s")
    0.275 s
    """
    comm = communicator(comm)
    model, survey = aligned(model, survey, comm)
    model = divide(model, comm)
    settings = settings or Kirchhoff()
    r = reflectivity_part(model, reflectivity)
    geometry = acquisition(survey, recording, wavelet, settings)
    with opened_operator(model, geometry, settings) as operator:
        values = whole_records(operator, operator.forward(r), len(survey.traces))
    return Records(survey, values, geometry.dt, field="scattered")
