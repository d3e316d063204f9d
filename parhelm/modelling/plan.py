"""Everything that is decided before a solve: meshes, solver, split and memory."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.boxes import Box, hull, whole_box
from parhelm.core.errors import InputError, concerning
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.discretization.domain import even_cuts, owned_box
from parhelm.discretization.medium import model_nodes
from parhelm.discretization.settings import Discretization
from parhelm.physics.interface import Feature
from parhelm.physics.table import physics_of
from parhelm.runtime.divided_model import DividedModel, divide
from parhelm.runtime.memory import GB, process_memory
from parhelm.runtime.petsc import MPI, Comm, PETSc, require_complex
from parhelm.runtime.progress import announce
from parhelm.runtime.schedule import Cost, Group, Share, Split, describe, schedule
from parhelm.solvers.choice import Family, SolverChoice, families
from parhelm.solvers.interface import Demand, Method

BLOCK_BYTES = 0.6 * GB
"""Blocks shrink to keep their fields under this, or under half the solver's if that is larger."""
PROGRAM_BYTES = 0.22 * GB
PATIENCE, LEAD = 60.0, 3.0
"""A factorization that fits gives way only if it takes this many seconds, and this many times as long."""


@dataclass(frozen=True, kw_only=True)
class Modelling(Split, SolverChoice, Discretization):
    """How waves are modelled. Each field is the command-line option of the same name."""


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What a plan is for.

    A frequency under `grid_frequency` takes that frequency's mesh. `solves` counts the fields of
    each source, and `fields` those that the caller holds whole at once, beside `shared_fields`
    for all sources. `held` is the bytes that it
    keeps on each rank. With `traces_only`, sources and receivers may change places. One that
    `repeats` its sweeps would keep every factor, and `kept_fields` for each source.
    """

    grid_frequency: float = 0.0
    solves: int = 1
    fields: int = 0
    held: float = 0.0
    traces_only: bool = False
    repeats: bool = False
    kept_fields: int = 0
    shared_fields: int = 0


class Plan:
    """The mesh and solver of each frequency, and which ranks solve what. Collective.

    Making a plan refuses a job that is wrong or cannot fit, and does no other work. `shots` is the
    survey as it is solved: if `is_reciprocal`, the same traces with the receivers as sources. A trace
    has a value for each of its `channels`. An `encoding` makes each source a sum over other points.
    """

    def __init__(
        self,
        model: Model,
        survey: Survey,
        frequencies: Array,
        settings: Modelling,
        comm: Comm,
        workload: Workload,
    ) -> None:
        require_complex()
        survey.require_located()
        self.physics = physics_of(settings)
        self.physics.check_survey(survey, model.grid)
        self.model, self.survey, self.settings = divide(model, comm), survey, settings
        self.frequencies, self.comm, self._workload = frequencies, comm, workload
        self.channels = len(self.physics.recorded(model.grid.ndim))
        self.encoding: tuple[Any, Array] | None = None
        sources, receivers = (np.unique(column) for column in survey.traces.T)
        may_swap = workload.traces_only and self.physics.is_reciprocal
        self.is_reciprocal = may_swap and len(receivers) < 0.8 * len(sources)
        self.shots = survey.reciprocal() if self.is_reciprocal else survey
        self.sources = receivers if self.is_reciprocal else sources
        self.physics.check_model(self.model)
        self.meshes = [
            self.physics.mesh(self.model, max(f.real, workload.grid_frequency), abs(f))
            for f in frequencies
        ]
        self.memory = settings.memory * GB if settings.memory else _memory_of_a_rank(comm)
        self._demands: dict[tuple[Method, int, int], Demand] = {}
        candidates, indices = (
            families(settings, self.physics, model.grid.ndim),
            range(len(frequencies)),
        )
        self._families = [self._choose(candidates, index) for index in indices]
        self.costs = [self._cost(self._families[index], index) for index in indices]
        self.groups = schedule(self.costs, len(self.sources), comm.size, settings)
        for index in indices:
            with concerning(f"{frequencies[index].real:g} Hz"):
                self._require_fit(index)

    @property
    def field_shape(self) -> tuple[int, ...]:
        """That of a field on the model's nodes, with any components last."""
        return self.model.grid.shape + self.physics.component_shape(self.model.grid.ndim)

    def only(self, indices: Array) -> "Plan":
        """Return the plan for some of the frequencies, on the same meshes."""
        frequencies = self.frequencies[indices]
        return Plan(self.model, self.survey, frequencies, self.settings, self.comm, self._workload)

    def method(self, index: int, ranks: int) -> Method:
        """Return how a group of `ranks` solves one frequency."""
        return self._families[index].method(ranks)

    def window(self, group: Group, rank: int) -> Box:
        """Return the model's nodes that one rank of a group works on."""
        grid, meshes = self.model.grid, {self.meshes[share.frequency] for share in group.shares}
        boxes = [model_nodes(grid, m, owned_box(even_cuts(m, group.ranks), rank)) for m in meshes]
        return hull(boxes) if boxes else whole_box((0,) * grid.ndim)

    def _demand(self, method: Method, index: int, ranks: int) -> Demand:
        if (method, index, ranks) not in self._demands:
            self._demands[method, index, ranks] = method.demand(self.meshes[index], ranks)
        return self._demands[method, index, ranks]

    def _bytes(self, family: Family, index: int, ranks: int, block_size: int) -> float:
        """Return what the busiest rank of a group holds."""
        workload, mesh = self._workload, self.meshes[index]
        demand = self._demand(family.method(ranks), index, ranks)
        arrays = len(self.model.parts) + 3 * (workload.solves > 1)
        model = (
            8 * self.model.grid.size * arrays * (1 / ranks + (self.comm.size > 1) / self.comm.size)
        )
        data = 16 * len(self.survey.traces) * self.channels * (2 * len(self.frequencies) + 3)
        source = (
            demand.source_memory * min(1 + workload.solves, 4) / 2
            + 16 * workload.fields * mesh.unknowns
        )
        shared = (
            demand.memory + 16 * workload.shared_fields * mesh.unknowns + block_size * source
        ) / ranks
        return PROGRAM_BYTES + model + data + workload.held + shared

    def _cost(self, family: Family, index: int) -> Cost:
        def times(ranks: int) -> tuple[float, float]:
            demand = self._demand(family.method(ranks), index, ranks)
            # A solver that was asked for by name gives way only where it must.
            weight = 1e3 if ranks > 1 and family.is_for_one else 1
            return weight * demand.seconds, weight * demand.source_seconds * self._workload.solves

        asked = (self.settings.frequency_groups or 1) * (self.settings.source_groups or 1)
        sizes = range(1, max(self.comm.size // asked, 1) + 1)
        fitting = (n for n in sizes if self._bytes(family, index, n, 1) <= self.memory)
        return Cost(times, next(fitting, sizes[-1]))

    def _choose(self, candidates: list[Family], index: int) -> Family:
        """Return the first of the `candidates` unless it does not fit, or another is far quicker."""
        work = {}
        for family in candidates if len(candidates) > 1 else ():
            cost = self._cost(family, index)
            fits = self._bytes(family, index, cost.least_ranks, 1) <= self.memory
            if fits and self.points_per_wavelength(index) >= family.least_points:
                work[family] = cost.least_ranks * cost.seconds(len(self.sources), cost.least_ranks)
        best = min(work, key=work.__getitem__, default=candidates[-1])
        is_good = candidates[0] in work and work[candidates[0]] <= max(PATIENCE, LEAD * work[best])
        return candidates[0] if is_good else best

    def block_size(self, index: int, ranks: int) -> int:
        """Return how many sources a group of `ranks` solves together at one frequency."""
        family = self._families[index]
        demand, fixed = (
            self._demand(family.method(ranks), index, ranks),
            self._bytes(family, index, ranks, 0),
        )
        room = min(BLOCK_BYTES + demand.memory / ranks / 2, self.memory - fixed)
        fitting = max(int(room / (self._bytes(family, index, ranks, 1) - fixed)), 1)
        return min(
            self.settings.block_size or min(fitting, demand.largest_block), len(self.sources)
        )

    def kept(self, group: Group) -> tuple[set[Share], set[Share]]:
        """Return the shares whose factors a group has room to keep, and those whose fields too."""
        factors: set[Share] = set()
        fields: set[Share] = set()
        if not (self._workload.repeats and group.shares):
            return factors, fields
        room = 0.8 * (self.memory - max(self.peak_memory(s.frequency) for s in group.shares))
        for share in group.shares:
            method = self.method(share.frequency, group.ranks)
            size = self._demand(method, share.frequency, group.ranks).memory / group.ranks
            if (size := size * (len(group.shares) > 1)) <= room or not size:
                room -= size
                factors.add(share)
        for share in (share for share in group.shares if share in factors):
            count = self._workload.kept_fields * len(share.sources)
            if (
                0
                < (size := 20 * count * self.meshes[share.frequency].unknowns / group.ranks)
                <= room
            ):
                room -= size
                fields.add(share)
        return factors, fields

    def _groups_at(self, index: int) -> list[Group]:
        return [group for group in self.groups if any(s.frequency == index for s in group.shares)]

    def peak_memory(self, index: int) -> float:
        """Return the bytes that the busiest rank will need at one frequency."""
        sizes = [
            (group.ranks, min(self.block_size(index, group.ranks), len(share.sources)))
            for group in self.groups
            for share in group.shares
            if share.frequency == index
        ]
        return max(self._bytes(self._families[index], index, *pair) for pair in sizes)

    def _require_fit(self, index: int) -> None:
        mesh, limit = self.meshes[index], np.iinfo(PETSc.IntType).max
        for ranks in {group.ranks for group in self._groups_at(index)}:
            if ranks > 1:
                self.physics.require(Feature.DIVIDED_MESH)
            even_cuts(mesh, ranks)
            entries = self._demand(self.method(index, ranks), index, ranks).entries
            if max(mesh.unknowns, entries // ranks) > limit:
                raise InputError(
                    f"a grid of {mesh.grid} overflows this PETSc's indices ({limit:,}); check the "
                    "frequency and the model's units, or build PETSc --with-64-bit-indices"
                )
        if self.peak_memory(index) > self.memory:
            other = "; or let -solver auto turn to multigrid" * (
                self.settings.solver not in ("auto", "multigrid")
            )
            raise InputError(
                f"a grid of {mesh.grid} needs about {self.peak_memory(index) / GB:,.1f} GB a rank, but "
                f"a rank has {self.memory / GB:,.1f} GB; use more nodes with fewer -source_groups and "
                "-frequency_groups, lower the frequency or -points_per_wavelength, or crop the "
                f"model{other}. If there is more memory than that, give -memory"
            )

    def points_per_wavelength(self, index: int, model: DividedModel | None = None) -> float:
        """Return how well one frequency's mesh samples the planned model, or another."""
        return self.physics.points_per_wavelength(
            model or self.model, abs(self.frequencies[index]), self.meshes[index]
        )

    def summary(self, earlier: Sequence["Plan"] = ()) -> str:
        """Return in words the split, and the solvers of this plan and any `earlier` ones."""
        used = [
            plan.method(share.frequency, group.ranks).name
            for plan in (*earlier, self)
            for group in plan.groups
            for share in group.shares
        ]
        swapped = "; receivers act as sources, by reciprocity" * self.is_reciprocal
        return f"solver: {', '.join(dict.fromkeys(used))}; split: {describe(self.groups)}{swapped}"

    def report(self, earlier: Sequence["Plan"] = ()) -> list[str]:
        """Return the lines of a dry run, of this plan after any `earlier` ones."""
        plans = [*earlier, self]
        peak = max(plan.peak_memory(i) for plan in plans for i in range(len(plan.meshes)))
        memory = f"peak memory: {peak / GB:.2f} GB a rank, of {self.memory / GB:.1f} GB"
        rows = dict.fromkeys(
            row for plan in plans for row in plan._rows()
        )  # Stages may share some.
        return [*rows, self.summary(earlier), memory]

    def _rows(self) -> list[str]:
        lines = []
        for index, mesh in enumerate(self.meshes):
            groups = self._groups_at(index)
            lines.append(
                f"{self.frequencies[index].real:8.4g} Hz: grid {mesh.grid}, "
                f"{self.points_per_wavelength(index):.1f} points a wavelength; {describe(groups, index)}; "
                f"memory {self.peak_memory(index) / GB:.2f} GB a rank"
            )
        return lines

    def announce(self, earlier: Sequence["Plan"] = ()) -> None:
        """Say what was chosen, and what is allowed but likely to give poor results."""
        announce(self.comm, self.summary(earlier))
        for message in dict.fromkeys(m for plan in (*earlier[:1], self) for m in plan._warnings()):
            announce(self.comm, message, logging.WARNING)

    def _warnings(self) -> list[str]:
        messages, family, stencil = [], self._families[-1], self.meshes[0].stencil
        if family.is_for_one and any(group.ranks > 1 and group.shares for group in self.groups):
            messages.append(
                "the frontal solver serves groups of one rank, so larger groups use MUMPS"
            )
        points = min(map(self.points_per_wavelength, range(len(self.meshes))))
        if points < 0.98 * stencil.good_points:
            messages.append(
                f"-stencil {stencil.name} is inaccurate at {points:.2g} points a wavelength; "
                f"it wants {stencil.good_points:g}"
            )
        if self.settings.solver == "twogrid" and points < family.least_points:
            messages.append(
                f"twogrid takes more iterations at {points:.2g} points a wavelength; give "
                "-points_per_wavelength 6"
            )
        return messages + self.physics.warnings(self.model.grid, self.survey, self.meshes[0])


def _memory_of_a_rank(comm: Comm) -> float:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    memory = process_memory(node.size)
    node.Free()
    return comm.allreduce(memory, MPI.MIN)
