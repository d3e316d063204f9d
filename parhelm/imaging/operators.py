"""Born and Kirchhoff modelling as SciPy's linear operators, for other people's solvers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from parhelm.core.arrays import Array, RealArray, finite_array
from parhelm.core.data import frequency_array
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.core.wavelets import Wavelet
from parhelm.modelling import born, rays
from parhelm.modelling.alignment import aligned
from parhelm.modelling.forward import source_spectrum
from parhelm.modelling.plan import Modelling, Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.modelling.synthesis import Recording
from parhelm.modelling.workload import DataBytes
from parhelm.physics.interface import Feature
from parhelm.physics.table import physics_of
from parhelm.runtime.collective import communicator
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.petsc import Comm
from parhelm.runtime.resources import Closable

Product = Callable[[RealArray], RealArray]


class ScatteringOperator(Closable, LinearOperator):
    """A real matrix of some `rows`, with a column for each node of a `model`. Collective.

    Its vectors are whole on every rank. `forward` takes this rank's part of a reflectivity, and
    `adjoint` returns one.
    """

    def __init__(self, model: DividedModel, rows: int, forward: Product, adjoint: Product) -> None:
        LinearOperator.__init__(self, np.dtype(float), (rows, model.grid.size))
        self._hold_resources(model.slabs.comm)
        self._slabs = model.slabs
        self._scatter = forward
        self._migrate = adjoint

    def _applied(self, product: Product, vector: Array) -> Array:
        self._require_open()
        if np.iscomplexobj(vector):
            return self._applied(product, vector.real) + 1j * self._applied(product, vector.imag)
        return product(np.ascontiguousarray(finite_array("the vector", vector)).ravel()).ravel()

    def _matvec(self, r: Array) -> Array:
        slabs = self._slabs
        return self._applied(lambda flat: self._scatter(slabs.part(flat.reshape(slabs.shape))), r)

    def _rmatvec(self, data: Array) -> Array:
        return self._applied(lambda flat: self._slabs.whole(self._migrate(flat)), data)


def born_operator(
    model: Model,
    survey: Survey,
    frequencies: ArrayLike,
    *,
    wavelet: Wavelet | None = None,
    settings: Modelling | None = None,
    comm: Comm | None = None,
) -> ScatteringOperator:
    """Return Born modelling as a real linear operator B on the flattened reflectivity r = δvp/vp.

    `B @ r` is `forward` with that reflectivity, and `B.T @ d` is reverse-time migration. A reflectivity
    is real, so B holds each complex value as two rows, its real and its imaginary part. Thus the vector
    of some data is `data.values.ravel().view(float)`, and `(B @ r).view(complex)` undoes that.

    Parameters
    ----------
    model
        The smooth acoustic background, shaped (nx, nz) or (nx, ny, nz).
    survey
        The sources, the receivers and the n traces between them.
    frequencies
        In Hz, shaped (nf,).
    wavelet
        The source's signal. The default is an impulse.
    settings
        The discretization, the solver and the split of the ranks.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank makes the same
        products, of whole vectors, and gets the same results.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It is shaped (2 nf n, nodes), and keeps its factors and fields while memory allows. `close`, or a
        `with` block, frees them; on one rank, so does dropping it. For PyLops, wrap it in
        `pylops.aslinearoperator`.

    See Also
    --------
    kirchhoff_operator : The same by rays, for records in time.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> from scipy.sparse.linalg import lsqr
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> r = np.zeros(model.vp.shape)
    >>> r[20, 20] = 0.1
    >>> line = [[x, 0] for x in range(0, 401, 40)]
    >>> data = parhelm.forward(model, parhelm.Survey(line, line), [20, 30], reflectivity=r)
    >>> with parhelm.born_operator(model, data.survey, data.frequencies) as born:
    ...     image = lsqr(born, data.values.ravel().view(float), iter_lim=5)[0].reshape(r.shape)
    >>> np.argwhere(image == image.max()).tolist()
    [[20, 20]]
    """
    comm = communicator(comm)
    settings = settings or Modelling()
    physics_of(settings).require(Feature.MIGRATION)
    model, survey = aligned(model, survey, comm)
    frequencies = frequency_array(frequencies)
    spectrum = source_spectrum(wavelet, frequencies)
    workload = Workload(
        solves=2,
        fields=born.FIELDS,
        held=8 * model.grid.size * 4,
        data=DataBytes(own=48, whole=48, row=1),
        traces_only=True,
        repeats=True,
        kept_fields=1,
    )
    plan = Plan(model, survey, frequencies, settings, comm, workload)
    plan.announce()
    simulation = Simulation(plan)
    linear = born.Born(simulation, plan.model, spectrum)
    own = simulation.own

    def forward(r: RealArray) -> RealArray:
        return np.ascontiguousarray(own.whole(linear.scattered(r))).view(float)

    def adjoint(data: RealArray) -> RealArray:
        return linear.migrate(own.part(data.view(complex).reshape(simulation.data_shape)))[0]

    operator = ScatteringOperator(
        plan.model, 2 * int(np.prod(simulation.data_shape)), forward, adjoint
    )
    operator.keep(simulation)
    return operator


def kirchhoff_operator(
    model: Model,
    survey: Survey,
    recording: Recording,
    *,
    wavelet: Wavelet | None = None,
    settings: rays.Kirchhoff | None = None,
    comm: Comm | None = None,
) -> ScatteringOperator:
    """Return Kirchhoff modelling as a linear operator B on the flattened reflectivity r = δvp/vp.

    `B @ r` gives the flattened seismograms of `kirchhoff_records`, and `B.T` is its exact adjoint.

    Parameters
    ----------
    model
        The smooth background, shaped (nx, nz) or (nx, ny, nz).
    survey
        The sources, the receivers and the n traces between them.
    recording
        The records' length and sample interval in seconds, which give nt samples from t = 0.
    wavelet
        The source's signal. The default is an impulse.
    settings
        The aperture, the anti-alias filter and the storage of the operator.
    comm
        The MPI or PETSc communicator, by default all ranks. Collective: every rank makes the same
        products, of whole vectors, and gets the same results.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It is shaped (n nt, nodes), and keeps its traveltimes. `close`, or a `with` block, frees any
        stored matrix. For PyLops, wrap it in `pylops.aslinearoperator`.

    See Also
    --------
    born_operator : The same by waves, for frequency data.

    Examples
    --------
    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((41, 31), 2000.0), spacing=10)
    >>> survey = parhelm.Survey([[100, 0]], [[200, 0], [300, 0]])
    >>> recording = parhelm.Recording(record_length=0.5, dt=0.002)
    >>> rays = parhelm.kirchhoff_operator(model, survey, recording, wavelet=parhelm.Ricker(20))
    >>> (rays @ np.ones(41 * 31)).reshape(2, -1).shape
    (2, 251)
    """
    comm = communicator(comm)
    settings = settings or rays.Kirchhoff()
    model, survey = aligned(model, survey, comm)
    model = divide(model, comm)
    geometry = rays.acquisition(survey, recording, wavelet, settings)
    shape = len(survey.pairs), len(geometry.times)

    def forward(r: RealArray) -> RealArray:
        return rays.whole_records(linear, linear.forward(r), shape[0])

    def adjoint(records: RealArray) -> RealArray:
        return linear.adjoint(records.reshape(shape)[linear.traces])

    operator = ScatteringOperator(model, shape[0] * shape[1], forward, adjoint)
    linear = operator.keep(rays.opened_operator(model, geometry, settings))
    return operator
