"""Importing this module starts PETSc and MPI, if the program has not done so itself."""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from parhelm.core.errors import InputError, RunError
from parhelm.runtime.startup import MEND, start

start()

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "Comm", "PETSc"]

Comm = Any


def is_complex() -> bool:
    """Return whether PETSc's scalars are double-precision complex numbers."""
    return np.dtype(PETSc.ScalarType) == np.complex128


def has_mumps() -> bool:
    """Return whether PETSc was built with MUMPS."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_complex() -> None:
    """Refuse a PETSc that cannot hold a Helmholtz matrix."""
    if not is_complex():
        raise InputError(
            f"this PETSc has {np.dtype(PETSc.ScalarType)} scalars, but parhelm needs "
            f"double-precision complex ones. {MEND}"
        )


@contextmanager
def petsc_options(defaults: Mapping[str, object], forced: Mapping[str, object]) -> Iterator[None]:
    """Within the block, add `defaults` for options that the user left out, and impose `forced`."""
    database = PETSc.Options()
    added = {name: value for name, value in defaults.items() if not database.hasName(name)}
    added |= forced
    before = {name: database.getString(name) for name in forced if database.hasName(name)}
    for name, value in added.items():
        database.setValue(name, value)
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)
        for name, value in before.items():
            database.setValue(name, value)


def serial_matrix(rows: Any, comm: Comm) -> Any:
    """Return SciPy's CSR `rows` as an AIJ matrix on one rank, with repeated entries summed."""
    entries = rows.astype(complex)
    entries.sum_duplicates()
    pattern = entries.indptr.astype(PETSc.IntType), entries.indices.astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(entries.shape, csr=(*pattern, entries.data), comm=comm)


def was_used(name: str) -> bool:
    """Return whether anything has asked the options database for `name`."""
    # petsc4py 3.18 has no Options.used.
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def explain(error: Exception) -> str:
    """Return the cause that a PETSc.Error states, without its C traceback."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()[1:]]
    causes = [line for line in lines if line and "() at " not in line and "https://" not in line]
    return causes[-1] if causes else str(error)


_stages: dict[str, Any] = {}


@contextmanager
def log_stage(name: str) -> Iterator[None]:
    """Count the block under the stage `name` in -log_view."""
    if not _stages:
        # Every rank must know the same stages in the same order, even a rank that gets no work.
        names = "Read", "Assemble", "Factor", "Solve", "Correlate", "Write"
        _stages.update({stage: PETSc.Log.Stage(stage) for stage in names})
    _stages[name].push()
    try:
        yield
    finally:
        _stages[name].pop()


@contextmanager
def failing_as(what: str) -> Iterator[None]:
    """Turn a PETSc.Error into a failed run, which says `what` and the cause."""
    try:
        yield
    except PETSc.Error as error:
        raise RunError(f"{what}: {explain(error)}") from None
