"""Four complex numbers at a time, as a value that compiled code can do arithmetic on.

`load` gives the next four entries of a flat array or at an address, +, −, * and / act on all four,
and `store` puts them back. Neither checks its bounds. `tile` and `crossed` are small dense products.
All come from `llvm_kernel`, which describes them, or from `plain_kernel` if that does not compile.
"""

import logging
from importlib import import_module
from typing import Any

import numba
import numpy as np

from parhelm.core.arrays import Array
from parhelm.runtime.petsc import MPI
from parhelm.runtime.progress import announce

LANES = MARGIN = 4

# Kernels that allocate nothing can do without reference counts.
kernel = numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
inlined = numba.njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


def operations() -> Any:
    """Return the module of vector operations, or with a notice the plain one."""
    try:
        return import_module("parhelm.linalg.llvm_kernel")
    except Exception as error:
        notice = (
            f"the vector kernels do not compile under Numba {numba.__version__} "
            f"({type(error).__name__}), so slower ones are used; for full speed, install a Numba "
            "that parhelm's requirements allow"
        )
        announce(MPI.COMM_WORLD, notice, logging.WARNING)
        return import_module("parhelm.linalg.plain_kernel")


_chosen = operations()
load, store, zeros = _chosen.load, _chosen.store, _chosen.zeros
borrowed, tile, crossed = _chosen.borrowed, _chosen.tile, _chosen.crossed


def scratch(rows: int, length: int, dtype: Any = complex) -> Array:
    """Return rows of zeros that hold `length` entries between two margins.

    Each starts on a cache line, because a vector that straddles two takes twice as long or more.
    """
    width = (length + 2 * MARGIN + 2 * LANES - 1) // LANES * LANES
    memory = np.zeros(rows * width * np.dtype(dtype).itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(dtype).reshape(rows, width)
