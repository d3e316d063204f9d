"""Everything that is decided before a solve: meshes, solver, split and memory."""

import logging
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
from parhelm.runtime.schedule import Cost, Split, Team, describe, schedule
from parhelm.solvers.choice import SolverChoice, choose_methods
from parhelm.solvers.interface import Demand, Method
from parhelm.solvers.ksp import KSPMethod

BLOCK_BYTES = 0.6 * GB
"""Blocks shrink to keep their fields under this, or under half the solver's if that is larger."""
PROGRAM_BYTES = 0.22 * GB
IMBALANCE = 1.25
"""The busiest rank of a team holds this much more than its even share."""


@dataclass(frozen=True, kw_only=True)
class Modelling(Split, SolverChoice, Discretization):
    """How waves are modelled. Each field is the command-line option of the same name."""


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What a plan is for.

    A frequency under `grid_frequency` takes that frequency's mesh. `solves` counts the fields of
    each source, and `held` the bytes that the caller keeps on each rank. With `traces_only`, the
    sources' own fields are not needed, so sources and receivers may change places.
    """

    grid_frequency: float = 0.0
    solves: int = 1
    held: float = 0.0
    traces_only: bool = False


class Plan:
    """The mesh and solver of each frequency, and which ranks solve what. Collective.

    Making a plan refuses a job that is wrong or cannot fit, and does no other work. `shots` is the
    survey as it is solved: if `is_reciprocal`, the same traces with the receivers as sources.
    """

    def __init__(
        self,
        model: Model,
        survey: Survey,
        frequencies: Array,
        settings: Modelling,
        comm: Comm,
        purpose: Purpose,
    ) -> None:
        require_complex()
        survey.require_inside(model.grid)
        self.model, self.survey, self.settings, self.comm = model, survey, settings, comm
        self.frequencies, self._purpose = frequencies, purpose
        sources, receivers = (np.unique(column) for column in survey.traces.T)
        self.is_reciprocal = purpose.traces_only and len(receivers) < 0.8 * len(sources)
        self.shots = survey.reciprocal() if self.is_reciprocal else survey
        self.sources = receivers if self.is_reciprocal else sources
        self.meshes = [self._mesh(max(f.real, purpose.grid_frequency)) for f in frequencies]
        self.memory = settings.memory * GB if settings.memory else _memory_of_a_rank(comm)
        self._alone, self._together = choose_methods(settings, model.grid.ndim)
        self._spread = (
            self._together or KSPMethod(model.grid.ndim) if comm.size > 1 else self._alone
        )
        self._demands: dict[tuple[int, int], Demand] = {}
        self.costs = [self._cost(index) for index in range(len(frequencies))]
        self.teams = schedule(self.costs, len(self.sources), comm.size, settings)
        for index in range(len(frequencies)):
            self._require_fit(index)

    def only(self, indices: Array) -> "Plan":
        """Return the plan for some of the frequencies, on the same meshes."""
        frequencies = self.frequencies[indices]
        return Plan(self.model, self.survey, frequencies, self.settings, self.comm, self._purpose)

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

    def method(self, index: int, ranks: int) -> Method:
        """Return how a team of `ranks` solves one frequency."""
        return self._alone if ranks == 1 else self._spread

    def _demand(self, index: int, ranks: int) -> Demand:
        if (index, ranks) not in self._demands:
            self._demands[index, ranks] = self.method(index, ranks).demand(
                self.meshes[index], ranks
            )
        return self._demands[index, ranks]

    def _bytes(self, index: int, ranks: int, block_size: int) -> float:
        """Return what the busiest rank of a team holds."""
        model = 8 * self.model.grid.size * (len(self.model.parameters) + 6)
        data = 16 * len(self.survey.traces) * (2 * len(self.frequencies) + 3)
        demand = self._demand(index, ranks)
        shared = demand.memory + block_size * demand.source_memory * (1 + self._purpose.solves) / 2
        own = PROGRAM_BYTES + model + data + self._purpose.held
        return own + shared * (1 if ranks == 1 else IMBALANCE / ranks)

    def _cost(self, index: int) -> Cost:
        def times(ranks: int) -> tuple[float, float]:
            demand = self._demand(index, ranks)
            # A solver that was asked for by name gives way only where it must.
            weight = 1e3 if ranks > 1 and self._together is None else 1
            return weight * demand.seconds, weight * demand.source_seconds * self._purpose.solves

        sizes = range(1, self.comm.size + 1)
        return Cost(
            times, next((n for n in sizes if self._bytes(index, n, 1) <= self.memory), sizes[-1])
        )

    def block_size(self, index: int, ranks: int) -> int:
        """Return how many sources a team of `ranks` solves together at one frequency."""
        demand, fixed = self._demand(index, ranks), self._bytes(index, ranks, 0)
        room = min(BLOCK_BYTES + demand.memory / ranks / 2, self.memory - fixed)
        fitting = max(int(room / (self._bytes(index, ranks, 1) - fixed)), 1)
        return min(
            self.settings.block_size or min(fitting, demand.largest_block), len(self.sources)
        )

    def _teams_at(self, index: int) -> list[Team]:
        return [team for team in self.teams if any(s.frequency == index for s in team.shares)]

    def peak_memory(self, index: int) -> float:
        """Return the bytes that the busiest rank will need at one frequency."""
        return max(
            self._bytes(
                index, team.ranks, min(self.block_size(index, team.ranks), len(share.sources))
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
        used = [
            self.method(s.frequency, team.ranks).name for team in self.teams for s in team.shares
        ]
        swapped = "; receivers act as sources, by reciprocity" * self.is_reciprocal
        return f"solver: {', '.join(dict.fromkeys(used))}; split: {describe(self.teams)}{swapped}"

    def report(self, earlier: Sequence["Plan"] = ()) -> list[str]:
        """Return the lines of a dry run, of this plan after any `earlier` ones."""
        plans = [*earlier, self]
        peak = max(plan.peak_memory(i) for plan in plans for i in range(len(plan.meshes)))
        memory = f"peak memory: {peak / GB:.2f} GB a rank, of {self.memory / GB:.1f} GB"
        return [*(row for plan in plans for row in plan._rows()), self.summary(), memory]

    def _rows(self) -> list[str]:
        lines = []
        for index, mesh in enumerate(self.meshes):
            teams = self._teams_at(index)
            lines.append(
                f"{self.frequencies[index].real:8.4g} Hz: grid {mesh.grid}, "
                f"{self.points_per_wavelength(index):.1f} points a wavelength; {describe(teams, index)}; "
                f"memory {self.peak_memory(index) / GB:.2f} GB a rank"
            )
        return lines

    def announce(self) -> None:
        """Say what was chosen, and what is allowed but likely to give poor results."""
        announce(self.comm, self.summary())
        if self._together is None and any(team.ranks > 1 and team.shares for team in self.teams):
            message = "the frontal solver serves groups of one rank, so larger groups use MUMPS"
            announce(self.comm, message, logging.WARNING)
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
