"""The user's function that is called after each iteration."""

from collections.abc import Callable

import numpy as np

from parhelm.core.errors import InputError
from parhelm.core.results import Iteration
from parhelm.runtime.collective import shared_failure
from parhelm.runtime.petsc import MPI, Comm

Callback = Callable[[Iteration], object]


def asks_to_stop(callback: Callback | None, iteration: Iteration, comm: Comm) -> bool:
    """Call any `callback`, and return whether that of any rank stops the run. Collective.

    Only True does, so that a function which merely returns what it has drawn does not.
    """
    stops = False
    with shared_failure(comm):
        try:
            answer = callback(iteration) if callback else None
            stops = isinstance(answer, bool | np.bool_) and bool(answer)
        except StopIteration:
            stops = True
    return comm.allreduce(stops, MPI.LOR)


def is_watched(callback: Callback | None, comm: Comm) -> bool:
    """Return whether any rank has a `callback`. Collective."""
    with shared_failure(comm):
        if callback is not None and not callable(callback):
            raise InputError(f"callback is {callback!r}, but must be a function of one argument")
    return comm.allreduce(callback is not None, MPI.LOR)
