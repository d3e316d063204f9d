"""Everything that is decided before a solve: meshes, solver, split and memory."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.errors import InputError, concerning
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.operators.mesh import Discretization, Mesh, choose_mesh, points_per_wavelength
from parhelm.runtime.memory import GB, process_memory
from parhelm.runtime.petsc import MPI, Comm, PETSc, require_complex
from parhelm.runtime.progress import announce
from parhelm.runtime.schedule import Cost, Split, describe, schedule
from parhelm.solvers.ksp import SolverChoice, describe_solver
from parhelm.solvers.sizing import factor_size

LARGEST_BLOCK = 32
BLOCK_BYTES = 0.6 * GB
"""Blocks shrink to keep their fields under this, or under half the factor if that is larger."""


@dataclass(frozen=True, kw_only=True)
class Modelling(Split, SolverChoice, Discretization):
    """How waves are modelled. Each field is the command-line option of the same name."""


@dataclass(frozen=True)
class Footprint:
    """The bytes of one frequency: those every rank holds, those a team shares, and a source's."""

    private: float
    shared: float
    source: float

    def per_rank(self, ranks: int, block_size: int) -> float:
        imbalance = 1.0 if ranks == 1 else 1.25
        return self.private + imbalance * (self.shared + block_size * self.source) / ranks


class Plan:
    """The mesh of each frequency, and which ranks solve what. Collective.

    Making a plan refuses a job that is wrong or cannot fit, and does no other work. A frequency
    under `grid_frequency` takes that frequency's mesh. The memory counts the fields of `adjoint`
    solves if there will be any, and the bytes that the caller has `held` on each rank.
    """

    def __init__(
        self,
        model: Model,
        survey: Survey,
        frequencies: Array,
        settings: Modelling,
        comm: Comm,
        *,
        grid_frequency: float = 0.0,
        adjoint: bool = False,
        held: float = 0.0,
    ) -> None:
        require_complex()
        survey.require_inside(model.grid)
        self.model, self.survey, self.settings, self.comm = model, survey, settings, comm
        self.frequencies, self._grid_frequency = frequencies, grid_frequency
        self._adjoint, self._held = adjoint, held
        self.sources = np.unique(survey.traces[:, 0])
        self.solver = describe_solver(model.grid.ndim, comm)
        self.meshes = [self._mesh(max(f.real, grid_frequency)) for f in frequencies]
        self.memory = settings.memory * GB if settings.memory else _memory_of_a_rank(comm)
        self._footprints = [self._footprint(mesh) for mesh in self.meshes]
        self.costs = [self._cost(index) for index in range(len(frequencies))]
        self.teams = schedule(self.costs, len(self.sources), comm.size, settings)
        for index in range(len(frequencies)):
            self._require_fit(index)

    def only(self, indices: Array) -> "Plan":
        """Return the plan for some of the frequencies, on the same meshes."""
        job = self.model, self.survey, self.frequencies[indices], self.settings, self.comm
        return Plan(
            *job, grid_frequency=self._grid_frequency, adjoint=self._adjoint, held=self._held
        )

    def _mesh(self, frequency: float) -> Mesh:
        mesh = choose_mesh(self.model, frequency, self.settings)
        entries = mesh.grid.size * len(mesh.stencil.offsets(mesh.grid.ndim))
        limit = np.iinfo(PETSc.IntType).max
        if max(mesh.grid.size, entries // self.comm.size) > limit:
            with concerning(f"{frequency:g} Hz"):
                raise InputError(
                    f"a grid of {mesh.grid} overflows this PETSc's indices ({limit:,}); check the "
                    "frequency and the model's units, or build PETSc --with-64-bit-indices"
                )
        return mesh

    def _footprint(self, mesh: Mesh) -> Footprint:
        nodes, width = mesh.grid.size, len(mesh.stencil.offsets(mesh.grid.ndim))
        factor = factor_size(mesh.grid.shape, mesh.stencil.radius)
        if "LDLᵀ" in self.solver or "LU" in self.solver:
            solver = 16 * (1.3 * factor.entries + 1.5 * factor.front**2)
            solver *= 1.8 if "LU" in self.solver else 1
        else:
            solver = nodes * (16 * 100 + 20 * width)
        model = 8 * self.model.grid.size * (len(self.model.parameters) + 6)
        data = 16 * len(self.survey.traces) * (2 * len(self.frequencies) + 3)
        return Footprint(
            0.2 * GB + model + data, solver + nodes * (60 * width + 250), 16 * 3 * nodes
        )

    def _cost(self, index: int) -> Cost:
        mesh, footprint = self.meshes[index], self._footprints[index]
        factor = factor_size(mesh.grid.shape, mesh.stencil.radius)
        room = self.memory - footprint.private
        least = math.ceil(1.25 * (footprint.shared + footprint.source) / max(room, 1))
        return Cost(
            setup=0.003 + 4e-6 * mesh.grid.size + 3e-10 * factor.operations,
            source=(1e-4 + 1.2e-9 * factor.entries) * (1 + self._adjoint),
            least_ranks=1 if footprint.per_rank(1, 1) <= self.memory else least,
        )

    def block_size(self, index: int, ranks: int) -> int:
        """Return how many sources a team of `ranks` solves together at one frequency."""
        footprint = self._footprints[index]
        wanted = ranks * BLOCK_BYTES + footprint.shared / 2
        room = ranks * (self.memory - footprint.per_rank(ranks, 0)) / 1.25
        fitting = max(int(min(wanted, room) / footprint.source), 1)
        return min(self.settings.block_size or min(fitting, LARGEST_BLOCK), len(self.sources))

    def peak_memory(self, index: int) -> float:
        """Return the bytes that the busiest rank will need at one frequency."""
        return max(
            self._footprints[index].per_rank(
                team.ranks, min(self.block_size(index, team.ranks), len(share.sources))
            )
            for team in self.teams
            for share in team.shares
            if share.frequency == index
        )

    def _require_fit(self, index: int) -> None:
        if self.peak_memory(index) > self.memory:
            raise InputError(
                f"{self.frequencies[index].real:g} Hz, on a grid of {self.meshes[index].grid}, needs "
                f"about {self.peak_memory(index) / GB:,.1f} GB a rank, but a rank has "
                f"{self.memory / GB:,.1f} GB; use more nodes with fewer -source_groups and "
                "-frequency_groups, lower the frequency or -points_per_wavelength, or crop the "
                "model. If there is more memory than that, give -memory"
            )

    def points_per_wavelength(self, index: int, model: Model | None = None) -> float:
        """Return how well one frequency's mesh samples the planned model, or another."""
        spacing = max(self.meshes[index].grid.spacing)
        return points_per_wavelength(model or self.model, abs(self.frequencies[index]), spacing)

    def summary(self) -> str:
        """Return the solver and the split in words."""
        return f"solver: {self.solver}; split: {describe(self.teams)}"

    def report(self, earlier: Sequence["Plan"] = ()) -> list[str]:
        """Return the lines of a dry run, of this plan after any `earlier` ones."""
        plans = [*earlier, self]
        peak = max(plan.peak_memory(i) for plan in plans for i in range(len(plan.meshes)))
        memory = f"peak memory: {peak / GB:.2f} GB a rank, of {self.memory / GB:.1f} GB"
        return [*(row for plan in plans for row in plan._rows()), self.summary(), memory]

    def _rows(self) -> list[str]:
        lines = []
        for index, mesh in enumerate(self.meshes):
            teams = [t for t in self.teams if any(share.frequency == index for share in t.shares)]
            lines.append(
                f"{self.frequencies[index].real:8.4g} Hz: grid {mesh.grid}, "
                f"{self.points_per_wavelength(index):.1f} points a wavelength; {describe(teams, index)}; "
                f"memory {self.peak_memory(index) / GB:.2f} GB a rank"
            )
        return lines

    def announce(self) -> None:
        """Say what was chosen, and what is allowed but likely to give poor results."""
        announce(self.comm, self.summary())
        stencil = self.meshes[0].stencil
        points = min(map(self.points_per_wavelength, range(len(self.meshes))))
        if points < 0.98 * stencil.good_points:
            message = (
                f"-stencil {stencil.name} is inaccurate at {points:.2g} points a wavelength; "
                f"it wants {stencil.good_points:g}"
            )
            announce(self.comm, message, logging.WARNING)
        top = self.model.grid.origin[-1]
        for kind, positions in ("source", self.survey.sources), ("receiver", self.survey.receivers):
            if self.settings.free_surface and np.any(positions[:, -1] <= top):
                message = (
                    f"a {kind} on the free surface gives zero traces; put it below z = {top:g} m"
                )
                announce(self.comm, message, logging.WARNING)


def _memory_of_a_rank(comm: Comm) -> float:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    memory = process_memory(node.size)
    node.Free()
    return comm.allreduce(memory, MPI.MIN)
