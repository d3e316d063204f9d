"""The spectra that say how an iteration will go.

The iteration x ← T x + b converges if every eigenvalue of T is under 1 in size. For the Born series T is
G⁰V, and with a preconditioner H it is I − H (I − G⁰V) (Eikrem, Nævdal and Jakobsen, 2020). A Krylov solve
of the Helmholtz operator A, preconditioned by a damped one M, is slow if A M⁻¹ has eigenvalues near zero
(Plessix, 2007). Those are found as the reciprocals of the largest eigenvalues of M A⁻¹. The singular
values of Born or Kirchhoff modelling play the same part in least-squares migration.

SLEPc finds all of these from products with the operator.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from parhelm.core.arrays import ComplexArray, RealArray, positive_array
from parhelm.core.boxes import Box
from parhelm.core.data import frequency_array
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.results import Spectrum
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Wavelet
from parhelm.discretization.medium import AcousticMedium
from parhelm.discretization.settings import AUTO
from parhelm.discretization.stencils import SPECTRAL
from parhelm.linalg.linear_map import Pair
from parhelm.linalg.spectra import eigenvalues, singular_triplets
from parhelm.modelling import born
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import source_spectrum
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.rays import Kirchhoff, acquisition, opened_operator
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.synthesis import Recording
from parhelm.physics.helmholtz import Helmholtz
from parhelm.physics.integral import Integral
from parhelm.physics.interface import Feature
from parhelm.physics.table import serial_operator
from parhelm.physics.thomsen_checks import require_isotropic
from parhelm.runtime.collective import communicator, on_root
from parhelm.runtime.divided_model import Patch, divide
from parhelm.runtime.petsc import MPI, Comm
from parhelm.solvers.scattering.method import ScatteringMethod
from parhelm.solvers.scattering.solver import preconditioner

MOST_VALUES = 10_000
KINDS = "scattering", "series", "shifted", "born", "kirchhoff"


def spectrum(
    model: Model,
    frequencies: ArrayLike | None,
    of: str = "scattering",
    *,
    count: int = 6,
    survey: Survey | None = None,
    recording: Recording | None = None,
    wavelet: Wavelet | None = None,
    settings: Modelling | None = None,
    comm: Comm | None = None,
) -> Spectrum:
    """Compute the leading eigenvalues or singular values that say how an iteration will go.

    It needs SLEPc. `of` names the operator:

    - "scattering": the largest eigenvalues of G⁰V, the background's Green's function times the
      contrast V = k² − k₀². The Born series converges if they are under 1 in size.
    - "series": the same for I − H (I − G⁰V), where H is the settings' preconditioner.
    - "shifted": the smallest eigenvalues of A M⁻¹, where A is the Helmholtz operator and M is
      multigrid's damped one. The nearer they lie to zero, the more iterations a solve takes.
    - "born": the largest singular values of Born modelling, over all the frequencies together.
    - "kirchhoff": the largest singular values of Kirchhoff modelling.

    Parameters
    ----------
    model
        The medium: `vp` in m/s, and any `vs` in m/s, `rho` in kg/m³ and `q`, shaped (nx, nz) or
        (nx, ny, nz).
    frequencies
        The frequencies in Hz, shaped (nf,). "kirchhoff" takes None.
    of
        The operator, from the list above.
    count
        How many values to find.
    survey
        The sources and receivers in metres, which "born" and "kirchhoff" need.
    recording
        The time axis, which "kirchhoff" needs.
    wavelet
        The source's signal, for "born" and "kirchhoff". The default is an impulse.
    settings
        How waves are modelled. "scattering" and "series" need its `background_velocity`.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank passes the same
        arguments and gets the same result.

    Returns
    -------
    Spectrum
        Its `values` are complex eigenvalues shaped (nf, count), or singular values shaped (1, count).

    References
    ----------
    Eikrem, Nævdal and Jakobsen, "Iterative solution of the Lippmann-Schwinger equation in strongly
    scattering acoustic media by randomized construction of preconditioners", 2020.

    Plessix, "A Helmholtz iterative solver for 3D seismic-imaging problems", 2007.

    Examples
    --------
    The Born series of this slow block converges at 5 Hz, but not at 60 Hz.

    >>> import numpy as np
    >>> import parhelm
    >>> block = parhelm.Model(np.full((20, 20), 1600.0), spacing=5)
    >>> settings = parhelm.Modelling(background_velocity=2000)
    >>> found = parhelm.spectrum(block, [5, 60], count=1, settings=settings)
    >>> (abs(found.values[:, 0]) < 1).tolist()
    [True, False]
    """
    comm = communicator(comm)
    settings = settings or Modelling()
    if of not in KINDS or count < 1:
        raise InputError(f"a spectrum takes a count of 1 or more, and one of {', '.join(KINDS)}")
    if count > MOST_VALUES:
        raise InputError(f"-count must be at most {MOST_VALUES:,}, not {count:,}")
    if of in ("born", "kirchhoff") and survey is None:
        raise InputError("singular values need -survey, or -sources and -receivers")
    if survey is not None:
        model, survey = aligned(model, survey, comm)
    if of == "kirchhoff" and survey is not None:
        model = divide(model, comm)
        geometry = acquisition(survey, recording or Recording(), wavelet, Kirchhoff())
        with opened_operator(model, geometry, Kirchhoff()) as rays:
            return Spectrum(of, singular_triplets(rays, model.parts["vp"].shape, count)[0][None])
    if frequencies is None:
        raise InputError(f"the spectrum of {of} needs -frequencies")
    frequencies = frequency_array(frequencies)
    if of == "born" and survey is not None:
        workload = Workload(
            solves=2, fields=born.FIELDS, traces_only=True, repeats=True, kept_fields=1
        )
        plan = Plan(model, survey, frequencies, settings, comm, workload)
        with Simulation(plan) as simulation:
            linear = born.Born(simulation, plan.model, source_spectrum(wavelet, frequencies))
            return Spectrum(
                of, singular_triplets(linear, plan.model.parts["vp"].shape, count)[0][None]
            )
    if settings.stencil == SPECTRAL.name:
        raise InputError(
            f"the spectrum of {of} needs evenly spaced nodes; leave out -stencil spectral"
        )
    if of == "shifted" and settings.stencil == AUTO:
        settings = dataclasses.replace(settings, stencil="compact")
    settings = dataclasses.replace(settings, operator="fd" if of == "shifted" else "integral")
    rows = on_root(comm, lambda: [_eigenvalues(model, f, of, count, settings) for f in frequencies])
    return Spectrum(of, np.array([row[: min(map(len, rows))] for row in rows]), frequencies)


class _Damped(Helmholtz):
    """The Helmholtz operator with k² times a complex `shift`, as multigrid damps it."""

    shift: complex

    def medium(self, patch: Patch, box: Box) -> AcousticMedium:
        medium = super().medium(patch, box)
        medium.k2 = medium.k2 * self.shift
        return medium


def _eigenvalues(
    model: Model, frequency: float, of: str, count: int, settings: Modelling
) -> ComplexArray:
    """Return the eigenvalues that `of` names at one frequency, on one rank."""
    anywhere = Survey(
        model.grid.origin + model.grid.extent / 2, model.grid.origin + model.grid.extent / 3
    )
    require_isotropic(divide(model), f"-of {of}", "use -of born")
    checked = dataclasses.replace(settings, solver="frontal") if of == "shifted" else settings
    plan = Plan(
        model,
        anywhere,
        np.array([frequency]),
        checked,
        MPI.COMM_SELF,
        Workload(shared_fields=2 * count + 20),
    )
    if of == "shifted":
        from parhelm.solvers.frontal.pc import Inverse  # Numba is slow to import.

        plan.physics.require(Feature.SHIFTED_SPECTRUM)
        undamped = serial_operator(model, frequency, settings)
        damped = _Damped(undamped.patch, undamped.mesh, undamped.domain, frequency)
        damped.shift = settings.shift
        matrix = undamped.sparse()
        shifted = damped.sparse()
        inverse = Inverse(matrix, damped.domain.shape, damped.domain.radius, 0, False)
        inverse.compute(matrix)
        return 1 / eigenvalues(
            lambda rows: (shifted @ inverse(rows).T).T, damped.domain.size, count
        )
    operator: Integral = serial_operator(model, frequency, settings)
    method = plan.method(0, 1)
    if of == "scattering":
        return eigenvalues(operator.scatter, operator.domain.size, count)
    assert isinstance(method, ScatteringMethod)
    inverse = preconditioner(method, operator)  # type: ignore[assignment]
    return eigenvalues(
        lambda rows: rows - inverse(rows - operator.scatter(rows)), operator.domain.size, count
    )


def singular_values(
    forward: Callable[[RealArray], RealArray],
    adjoint: Callable[[RealArray], RealArray],
    shape: tuple[int, ...],
    count: int = 6,
    *,
    comm: Comm | None = None,
) -> Spectrum:
    """Compute the largest singular values of any real linear map B, from its products alone.

    They are the square roots of the largest eigenvalues of BᵀB. It needs SLEPc.

    Parameters
    ----------
    forward
        Takes this rank's part of x, an array of this `shape`, to its part of B x.
    adjoint
        Takes this rank's part of y to its part of Bᵀ y. It must be the exact transpose of `forward`.
    shape
        The shape of this rank's part of x.
    count
        How many values to find. A map that has fewer gives all that it has.
    comm
        The MPI or PETSc communicator over which x and y are divided, by default all ranks. Collective.

    Returns
    -------
    Spectrum
        Its `values` are shaped (1, count), with the largest first.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> matrix = np.diag(np.arange(1.0, 21))
    >>> found = parhelm.singular_values(lambda x: matrix @ x, lambda y: matrix.T @ y, (20,), 3)
    >>> found.values.round(3).tolist()
    [[20.0, 19.0, 18.0]]
    """
    positive_array("count", count)
    return Spectrum(
        "map", singular_triplets(Pair(forward, adjoint, communicator(comm)), shape, count)[0][None]
    )
