"""A report on the libraries that parhelm runs on."""

import importlib
import platform

import h5py
import numpy as np
from threadpoolctl import threadpool_info

from parhelm.core.version import VERSION
from parhelm.runtime.memory import GB, node_memory
from parhelm.runtime.petsc import MPI, Comm, PETSc, has_mumps


def _version(module: str) -> str:
    try:
        return f"{module} {importlib.import_module(module).__version__}"
    except ImportError:
        return f"{module} missing"


def stack(comm: Comm) -> list[str]:
    """Return a line for each library."""
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    scalars = (
        f"{np.dtype(PETSc.ScalarType)} scalars, {8 * np.dtype(PETSc.IntType).itemsize}-bit indices"
    )
    mpi = MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0]
    hdf5 = "parallel" if h5py.get_config().mpi else "serial"
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = [f"{p['internal_api']} {p['version']}, threads {p['num_threads']}" for p in pools]
    return [
        f"parhelm {VERSION}, Python {platform.python_version()}",
        f"PETSc {petsc}: {scalars}, {'with' if has_mumps() else 'without'} MUMPS",
        f"SLEPc: {_version('slepc4py')}",
        f"MPI: {' '.join(mpi.split())}; {_version('mpi4py')}; ranks {comm.size}",
        f"HDF5 {h5py.version.hdf5_version}, {hdf5}; {_version('h5py')}",
        f"BLAS: {'; '.join(blas) or 'not a tuned one, so solves will be slow; install OpenBLAS'}",
        ", ".join(map(_version, ("numpy", "scipy", "numba", "matplotlib"))),
        f"memory: {node_memory() / GB:.1f} GB",
    ]
