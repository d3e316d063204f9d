"""Ranks of one node that make one factor together, and each solve their own sources with it.

The factor lies in memory that all of them map. They also take turns at assembling its matrix. Each meeting
passes on any failure, so that none waits for a rank that has given up.
"""

import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.boxes import share
from parhelm.core.errors import RunError
from parhelm.runtime.collective import shared_failure
from parhelm.runtime.memory import GB
from parhelm.runtime.petsc import MPI, Comm

SHARED_FOLDER = "/dev/shm"


def possible_teams(comm: Comm) -> tuple[list[int], float]:
    """Return the sizes above 1 that cut the ranks, in order, into teams that each lie on one node, and
    the bytes of shared memory that there are for each rank. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    largest = math.gcd(node.size, comm.rank - node.rank)
    if node.allreduce(comm.rank, MPI.MAX) - node.allreduce(comm.rank, MPI.MIN) >= node.size:
        largest = 1
    has_folder = hasattr(os, "posix_fallocate") and os.access(SHARED_FOLDER, os.W_OK)
    room = shutil.disk_usage(SHARED_FOLDER).free / node.size if has_folder else 0.0
    node.Free()
    largest = comm.allreduce(largest, math.gcd)
    sizes = [size for size in range(2, largest + 1) if largest % size == 0]
    return sizes, comm.allreduce(room, MPI.MIN)


class Team:
    """The ranks of `comm`, which share a node. By default, this rank alone. Methods are collective."""

    def __init__(self, comm: Comm = MPI.COMM_SELF) -> None:
        self._comm = comm
        self.size: int = comm.size
        self.rank: int = comm.rank
        self._has_met_failure = False

    def wait(self) -> None:
        """Return once all have come, or raise what has made one leave its `together` block."""
        self._has_met_failure = True
        with shared_failure(self._comm):
            pass
        self._has_met_failure = False

    @contextmanager
    def together(self) -> Iterator[None]:
        """Leave the block only when all do, and raise on each what it raised on any."""
        self._has_met_failure = False
        try:
            yield
        except Exception:
            with nullcontext() if self._has_met_failure else shared_failure(self._comm):
                raise
        self.wait()

    def any(self, flag: bool) -> bool:
        """Return whether any rank's `flag` is set."""
        self.wait()
        return bool(self._comm.allreduce(flag, MPI.LOR))

    def made_in_turns(self, make: Callable[[Any], Array], items: Sequence[Any]) -> Iterator[Array]:
        """Yield on every rank the array that one of them makes of each item."""
        for first in range(0, len(items), self.size):
            turn = items[first : first + self.size]
            own = make(turn[self.rank]) if self.rank < len(turn) else np.empty(0)
            if self.size == 1:
                yield own
                continue
            self.wait()
            kinds = self._comm.allgather((own.shape, own.dtype))[: len(turn)]
            made = [
                np.ascontiguousarray(own) if rank == self.rank else np.empty(*kind)
                for rank, kind in enumerate(kinds)
            ]
            self.wait()  # Nothing that could fail may come between here and the last message.
            for rank, array in enumerate(made):
                self._comm.Bcast(array, rank)
            yield from made

    def summed_in_turns(self, parts: Sequence[Array]) -> Iterator[tuple[int, Array]]:
        """Deal out some `parts`, and yield the number of each of this rank's with its sum over the team."""
        if self.size == 1:
            yield from enumerate(parts)
            return
        for first in range(0, len(parts), self.size):
            sums = [np.array(part, order="C") for part in parts[first : first + self.size]]
            self.wait()
            for rank, part in enumerate(sums):
                sent, total = (MPI.IN_PLACE, part) if rank == self.rank else (part, None)
                self._comm.Reduce(sent, total, root=rank)
            if self.rank < len(sums):
                yield first + self.rank, sums[self.rank]

    def empty(self, size: int, dtype: Any) -> Array:
        """Return a flat array that all the ranks see. It is freed when the last of them lets it go."""
        length = int(size) * np.dtype(dtype).itemsize
        if self.size == 1 or not length:
            return np.empty(size, dtype)
        with ExitStack() as stack:
            name = None
            if self.rank == 0:
                temporary = tempfile.NamedTemporaryFile(dir=SHARED_FOLDER, prefix="parhelm-")  # noqa: SIM115
                name = stack.enter_context(temporary).name
                temporary.truncate(length)
            self.wait()
            file = stack.enter_context(open(self._comm.bcast(name), "r+b"))
            self.wait()
            if self.rank == 0:  # The open files keep it, and now not even a kill leaves it behind.
                temporary.close()
            _reserve(file.fileno(), share(length, self.size, self.rank), length)
            self.wait()
            return np.frombuffer(mmap.mmap(file.fileno(), length), dtype)

    def destroy(self) -> None:
        """Free the communicator."""
        if self._comm != MPI.COMM_SELF:
            self._comm.Free()


def _reserve(descriptor: int, part: range, length: int) -> None:
    """Take the pages of a `part` of a file now: one that was lacking later would kill the process."""
    try:
        os.posix_fallocate(descriptor, part.start, max(len(part), 1))
    except OSError:
        raise RunError(
            f"{SHARED_FOLDER} has no room left for a factor of {length / GB:.2f} GB that ranks share; "
            "clear it, or run again, and the plan will allow for the room that there is"
        ) from None
