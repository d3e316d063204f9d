"""The one loop over frequencies and blocks of sources."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Self

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from parhelm.core.arrays import Array, ComplexArray, IndexArray
from parhelm.core.boxes import box_shape
from parhelm.core.errors import concerning
from parhelm.modelling.plan import Plan
from parhelm.operators.domain import Domain
from parhelm.operators.grid_operator import GridOperator
from parhelm.operators.helmholtz import Helmholtz
from parhelm.runtime import stopping
from parhelm.runtime.collective import shared_failure, sum_in_place
from parhelm.runtime.divided_model import DividedModel, Patch
from parhelm.runtime.petsc import log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.schedule import Share
from parhelm.runtime.startup import threads_are_chosen
from parhelm.solvers.interface import Fields, Solver, Sources


class Block:
    """Sources that are solved together, and their traces, both as indices into the plan's shots.

    `rows` gives each trace's place among the sources. Methods are collective over the team.
    """

    def __init__(self, task: "Task", sources: IndexArray) -> None:
        self._task, shots = task, task.plan.shots
        gathers = [shots.gathers[source] for source in sources]
        self.sources = sources
        self.traces = np.concatenate(gathers)
        self.rows = np.repeat(np.arange(len(sources)), [len(gather) for gather in gathers])
        receivers, self._columns = np.unique(shots.traces[self.traces, 1], return_inverse=True)
        maps = task.operator.sources, task.operator.receivers
        inject, sample = maps[::-1] if task.plan.is_reciprocal else maps
        self._injection, self._sampling = (
            inject(shots.sources[sources]),
            sample(shots.receivers[receivers]),
        )

    def incident(self) -> Fields:
        """Return the fields of unit sources."""
        return self.solve(self._injection)

    def backward(self, amplitudes: ComplexArray) -> Fields:
        """Return the fields of the receivers acting as sources, with an amplitude for each trace."""
        shape = len(self.sources), self._sampling.shape[0]
        weights = sparse.csr_matrix((amplitudes, (self.rows, self._columns)), shape=shape)
        return self.solve(weights @ self._sampling)

    def solve(self, sources: Sources) -> Fields:
        """Return the fields of a right-hand side for each source."""
        first, last = self.sources[[0, -1]]
        kind = "receiver" if self._task.plan.is_reciprocal else "source"
        subject = f"{kind} {first}" if first == last else f"{kind}s {first} to {last}"
        with log_stage("Solve"), concerning(subject):
            return self._task.solver.solve(sources)

    def sample(self, fields: Fields) -> ComplexArray:
        """Return the value of each trace."""
        with log_stage("Solve"):
            values = fields.sample(self._sampling, self.rows, self._columns)
        return sum_in_place(self._task.operator.domain.comm, values)


class Task:
    """One team's sources at one frequency, with the solver set up.

    `index` is the frequency's place in the plan. Each rank of a team sees the same traces, so only
    the one that `leads` should add them to a sum over all ranks.
    """

    def __init__(
        self, plan: Plan, index: int, sources: IndexArray, operator: GridOperator, solver: Solver
    ) -> None:
        self.plan, self.index, self.sources = plan, index, sources
        self.operator, self.solver = operator, solver
        self.leads = operator.domain.comm.rank == 0
        self.after_block: Callable[[int], None] = lambda count: None

    def blocks(self) -> Iterator[Block]:
        """Yield the sources in blocks that fit in memory."""
        size = self.plan.block_size(self.index, self.operator.domain.comm.size)
        size = min(size, self.solver.block_limit or size)
        for sources in np.array_split(self.sources, -(-len(self.sources) // size)):
            yield Block(self, sources)
            self.after_block(len(sources))


class Simulation:
    """Runs a plan for any model on its grid. A context manager; collective.

    A team holds one factorization at a time. It keeps the analysis while the mesh stays the same,
    and the factor too while the model and the frequency do. This rank sees the `window` of the model.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        ends = list(itertools.accumulate(team.ranks for team in plan.teams))
        number = int(np.searchsorted(ends, plan.comm.rank, side="right"))
        self._team = plan.teams[number]
        self._comm = plan.comm.Split(number)
        self._threads = None if threads_are_chosen() else ThreadpoolController()
        self._solver: Solver | None = None
        self._domain: Domain | None = None
        self._operator: GridOperator | None = None
        self._index = -1
        self.window = plan.window(self._team, self._comm.rank)
        self._patch: tuple[DividedModel, Patch] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._release()
        self._comm.Free()

    def _release(self) -> None:
        for held in self._solver, self._domain:
            if held is not None:
                held.destroy()
        self._solver = self._domain = self._operator = None

    def zeros(self, *lead: int) -> Array:
        """Return zeros on the window, after axes of the lengths `lead`."""
        return np.zeros((*lead, *box_shape(self.window)))

    def spread(self, part: Array) -> Array:
        """Return on the window an array that is divided like the model."""
        return self.plan.model.slabs.fetch(part, self.window)

    def collect(self, values: Array) -> Array:
        """Return, divided like the model, the sum of every rank's `values` on its window."""
        return self.plan.model.slabs.collect(values, self.window)

    def sweep(
        self, model: DividedModel, work: Callable[[Task], None], progress: Progress | None = None
    ) -> None:
        """Call `work` on each of this team's tasks. A failure on any rank is raised on all."""
        plan, team = self.plan, self._team
        total, done = team.seconds(plan.costs), 0.0

        def advance(count: int) -> None:
            nonlocal done
            sources = len(share.sources)
            done += plan.costs[share.frequency].seconds(sources, team.ranks) * count / sources
            if progress is not None:
                progress.update(done / total, f"{plan.frequencies[self._index].real:.4g} Hz")

        if self._patch is None or self._patch[0] is not model:
            self._patch = model, model.patch(self.window)
        one_thread = self._threads.limit(limits=1) if self._threads else nullcontext()
        with shared_failure(plan.comm), one_thread:
            for share in team.shares:
                stopping.check(self._comm)
                with concerning(f"{plan.frequencies[share.frequency].real:g} Hz"):
                    work(self._task(self._patch[1], share, advance))

    def _task(self, patch: Patch, share: Share, after_block: Callable[[int], None]) -> Task:
        index, plan = share.frequency, self.plan
        if self._operator is None or self._operator.patch is not patch or self._index != index:
            self._prepare(patch, index)
        assert self._operator is not None
        assert self._solver is not None
        sources = plan.sources[share.sources.start : share.sources.stop]
        task = Task(plan, index, sources, self._operator, self._solver)
        task.after_block = after_block
        return task

    def _prepare(self, patch: Patch, index: int) -> None:
        mesh, method = self.plan.meshes[index], self.plan.method(index, self._comm.size)
        is_new = method is not self.plan.method(self._index, self._comm.size)
        with log_stage("Assemble"):
            if self._domain is None or is_new or self._domain.shape != mesh.grid.shape:
                self._release()
                self._domain = Domain(mesh, self._comm)
            self._operator, self._index = None, index
            operator = Helmholtz(patch, mesh, self._domain, self.plan.frequencies[index])
        self._solver = self._solver or method.create(self._comm)
        self._solver.set_up(operator)
        self._operator = operator

    def responses(
        self,
        model: DividedModel,
        progress: Progress | None = None,
        on_fields: Callable[[Task, Block, ComplexArray], None] | None = None,
        on_task: Callable[[Task, IndexArray, ComplexArray], None] | None = None,
    ) -> ComplexArray:
        """Return the data (frequencies, traces) of unit sources.

        `on_fields` sees each block's fields, and `on_task` each finished task's traces and values.
        """
        values = np.zeros((len(self.plan.frequencies), len(self.plan.survey.traces)), complex)

        def record(task: Task) -> None:
            for block in task.blocks():
                fields = block.incident()
                values[task.index, block.traces] = block.sample(fields) * task.leads
                if on_fields is not None:
                    on_fields(task, block, fields.values)
            if on_task is not None and task.leads:
                traces = np.concatenate([self.plan.shots.gathers[s] for s in task.sources])
                on_task(task, traces, values[task.index, traces])

        self.sweep(model, record, progress)
        return sum_in_place(self.plan.comm, values)
