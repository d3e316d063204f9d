"""Objects that a user holds, and that keep factors and communicators between calls."""

import weakref
from contextlib import AbstractContextManager, ExitStack
from typing import Self, TypeVar

from parhelm.core.errors import InputError
from parhelm.runtime.petsc import Comm

Kept = TypeVar("Kept")


class Closable:
    """Owns what it is given to `keep`, until `close` or the end of a `with` block.

    Garbage collection is not collective, so it frees them only on a communicator of one rank.
    """

    def _hold_resources(self, comm: Comm) -> None:
        self._resources = ExitStack()
        self._is_closed = False
        if comm.size == 1:
            weakref.finalize(self, self._resources.close).atexit = False

    def keep(self, resource: AbstractContextManager[Kept]) -> Kept:
        """Enter a `resource`, and return it."""
        return self._resources.enter_context(resource)

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError(f"{self!r} is closed; use it within its `with` block")

    def close(self) -> None:
        """Free the factors and the communicators. Collective."""
        self._is_closed = True
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()
