"""Writing whole wavefields from many ranks at once."""

import math
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import h5py

from parhelm.core.arrays import ComplexArray, IndexArray
from parhelm.core.grid import Grid
from parhelm.io import atomic, hdf5, native
from parhelm.io.formats.table import FORMATS
from parhelm.io.writing import write
from parhelm.runtime.collective import on_root, shared_failure
from parhelm.runtime.petsc import Comm, log_stage

OTHER_ENDINGS = [ending for row in FORMATS.values() if row.write_arrays for ending in row.endings]


class WavefieldFile:
    """A native file with `wavefields` (frequencies, sources, *shape). Collective.

    Ranks write their own slabs by parallel HDF5. Where h5py lacks MPI, each writes a file of its
    own and the first rank merges them. The file takes its name in `finish`, or is there copied into
    any other format that the name asks for.
    """

    def __init__(
        self,
        path: atomic.PathLike,
        counts: tuple[int, int],
        grid: Grid,
        options: str,
        comm: Comm,
        shape: tuple[int, ...],
    ) -> None:
        self._path = path
        self._comm = comm
        self._target = Path(os.path.realpath(path))
        self._partial: Path = comm.bcast(atomic.partial_name(self._target))
        self._merges = comm.size > 1 and not h5py.get_config().mpi
        self._parts = [self._partial.with_suffix(f".{rank}.partial") for rank in range(comm.size)]
        self._shape = (*counts, *shape)
        self._grid = grid
        self._options = options
        self._open = ExitStack()
        self._file: Any = None

    def __enter__(self) -> Self:
        atomic.unfinished.update([self._partial, *self._parts])
        try:
            on_root(self._comm, self._create)
            if self._merges:
                self._file = self._open.enter_context(
                    hdf5.writable(self._parts[self._comm.rank], "w")
                )
            elif self._comm.size > 1:
                parallel = h5py.File(self._partial, "r+", driver="mpio", comm=self._comm)
                self._file = self._open.enter_context(parallel)
            else:
                self._file = self._open.enter_context(hdf5.writable(self._partial, "r+"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def _create(self) -> None:
        with atomic.write_failures(self._path):
            atomic.require_space(self._partial, 16 * math.prod(self._shape) * (1 + self._merges))
            with hdf5.writable(self._partial, "w") as file:
                hdf5.stamp(file, self._options)
                hdf5.write_grid(file, self._grid)
                layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                file.create_dataset("wavefields", self._shape, complex, dcpl=layout)
            if hasattr(os, "posix_fallocate"):  # Meet a full disk now, and not inside MPI-IO.
                with self._partial.open("rb+") as raw:
                    os.posix_fallocate(raw.fileno(), 0, self._partial.stat().st_size)

    def write(self, frequency: int, sources: IndexArray, slab: slice, fields: ComplexArray) -> None:
        """Store the `fields` of some sources on a `slab` of x indices. Not collective."""
        if slab.start == slab.stop:
            return
        with log_stage("Write"), atomic.write_failures(self._path):
            for source, field in zip(sources, fields, strict=True):
                if self._merges:
                    self._file[f"{frequency} {source} {slab.start}"] = field
                else:
                    self._file["wavefields"][frequency, source, slab] = field

    def finish(self, data: object) -> None:
        """Add the `data` that go with the wavefields, and put the file in place."""
        with shared_failure(self._comm), atomic.write_failures(self._path):
            self._open.close()
        on_root(self._comm, lambda: self._publish(data))

    def _publish(self, data: object) -> None:
        with atomic.write_failures(self._path):
            with hdf5.writable(self._partial, "r+") as file:
                native.store(file, data)
                for part in self._parts if self._merges else ():
                    with hdf5.opened(part) as pieces:
                        for name, piece in pieces.items():
                            frequency, source, first = map(int, name.split())
                            file["wavefields"][frequency, source, first : first + len(piece)] = (
                                piece
                            )
            if Path(self._path).suffix.lower() not in OTHER_ENDINGS:
                return atomic.publish(self._partial, self._target)
        with hdf5.opened(self._partial) as file:
            write(self._path, native.read_wavefields(file), options=self._options)

    def __exit__(self, *failure: object) -> None:
        try:
            with atomic.write_failures(self._path):
                self._open.close()
        finally:
            for partial in self._partial, *self._parts:
                atomic.discard(partial)
