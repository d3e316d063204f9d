"""The one loop over frequencies and blocks of sources."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Self

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from parhelm.core.arrays import ComplexArray, IndexArray
from parhelm.core.errors import concerning
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.modelling.plan import Plan
from parhelm.operators.domain import Domain
from parhelm.operators.helmholtz import Helmholtz
from parhelm.runtime import stopping
from parhelm.runtime.collective import shared_failure, sum_in_place
from parhelm.runtime.petsc import log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.startup import threads_are_chosen
from parhelm.solvers.ksp import KSPSolver


class Block:
    """Sources that are solved together, and their traces, both as indices into the survey.

    Methods are collective over the team. Each of the two kinds of field reuses one array, so a
    field lasts only until the next block's is solved for.
    """

    def __init__(self, task: "Task", survey: Survey, sources: IndexArray) -> None:
        self._task, self._survey = task, survey
        gathers = [survey.gathers[source] for source in sources]
        self.sources = sources
        self.traces = np.concatenate(gathers)
        self.rows = np.repeat(np.arange(len(sources)), [len(gather) for gather in gathers])
        receivers, self._columns = np.unique(survey.traces[self.traces, 1], return_inverse=True)
        self._sampling = task.operator.receivers(survey.receivers[receivers])

    def incident(self) -> ComplexArray:
        """Return the fields of unit sources."""
        return self._solve(self._task.operator.sources(self._survey.sources[self.sources]), 0)

    def backward(self, amplitudes: ComplexArray) -> ComplexArray:
        """Return the fields of the receivers acting as sources, with an amplitude for each trace."""
        shape = len(self.sources), self._sampling.shape[0]
        weights = sparse.csr_matrix((amplitudes, (self.rows, self._columns)), shape=shape)
        return self._solve(weights @ self._sampling, 1)

    def _solve(self, sources: sparse.csr_matrix, slot: int) -> ComplexArray:
        first, last = self.sources[[0, -1]]
        subject = f"source {first}" if first == last else f"sources {first} to {last}"
        with log_stage("Solve"), concerning(subject):
            return self._task.solver.solve(sources, self._task.storage(slot)[: len(self.sources)])

    def sample(self, fields: ComplexArray) -> ComplexArray:
        """Return the value of each trace."""
        gathers = np.split(self._columns, np.flatnonzero(np.diff(self.rows)) + 1)
        if self._sampling.shape[0] * len(gathers) <= 4 * len(self.traces):
            parts = [
                (self._sampling @ u)[gather] for u, gather in zip(fields, gathers, strict=True)
            ]
        else:  # The sources share few receivers.
            parts = [self._sampling[gather] @ u for u, gather in zip(fields, gathers, strict=True)]
        return sum_in_place(self._task.operator.domain.comm, np.concatenate(parts))


class Task:
    """One team's sources at one frequency, with the operator factored.

    `index` is the frequency's place in the plan. Each rank of a team sees the same traces, so only
    the one that `leads` should add them to a sum over all ranks.
    """

    def __init__(
        self, plan: Plan, index: int, sources: IndexArray, operator: Helmholtz, solver: KSPSolver
    ) -> None:
        self.index, self.sources, self.operator, self.solver = index, sources, operator, solver
        self.leads = operator.domain.comm.rank == 0
        self.after_block: Callable[[int], None] = lambda count: None
        self._survey = plan.survey
        count = -(-len(sources) // plan.block_size(index, operator.domain.comm.size))
        self._blocks = np.array_split(sources, count)
        self._storage: dict[int, ComplexArray] = {}

    def blocks(self) -> Iterator[Block]:
        """Yield the sources in blocks that fit in memory."""
        for sources in self._blocks:
            yield Block(self, self._survey, sources)
            self.after_block(len(sources))

    def storage(self, slot: int) -> ComplexArray:
        """Return an array that can hold any block's fields."""
        if slot not in self._storage:
            self._storage[slot] = np.zeros(
                (len(self._blocks[0]), self.operator.domain.size), complex
            )
        return self._storage[slot]


class Simulation:
    """Runs a plan for any model on its grid. A context manager; collective.

    A team holds one factorization at a time. It keeps the analysis while the mesh stays the same,
    and the factor too while the model and the frequency do.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        ends = list(itertools.accumulate(team.ranks for team in plan.teams))
        number = int(np.searchsorted(ends, plan.comm.rank, side="right"))
        self._team = plan.teams[number]
        self._comm = plan.comm.Split(number)
        self._threads = None if threads_are_chosen() else ThreadpoolController()
        self._solver = KSPSolver(plan.model.grid.ndim, self._comm)
        self._domain: Domain | None = None
        self._operator: Helmholtz | None = None
        self._index = -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._release()
        self._comm.Free()

    def _release(self) -> None:
        self._solver.destroy()
        if self._domain is not None:
            self._domain.destroy()
        self._domain = self._operator = None

    def sweep(
        self, model: Model, work: Callable[[Task], None], progress: Progress | None = None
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

        one_thread = self._threads.limit(limits=1) if self._threads else nullcontext()
        with shared_failure(plan.comm), one_thread:
            for share in team.shares:
                stopping.check(self._comm)
                with concerning(f"{plan.frequencies[share.frequency].real:g} Hz"):
                    operator = self._prepare(model, share.frequency)
                    sources = plan.sources[share.sources.start : share.sources.stop]
                    task = Task(plan, share.frequency, sources, operator, self._solver)
                    task.after_block = advance
                    work(task)

    def _prepare(self, model: Model, index: int) -> Helmholtz:
        if self._operator is not None and self._operator.model is model and self._index == index:
            return self._operator
        mesh = self.plan.meshes[index]
        with log_stage("Assemble"):
            if self._domain is None or mesh.grid.shape != self.plan.meshes[self._index].grid.shape:
                self._release()
                self._domain = Domain(mesh.grid.shape, mesh.stencil, self._comm)
            self._operator, self._index = None, index
            operator = Helmholtz(model, mesh, self._domain, self.plan.frequencies[index])
            matrix = operator.matrix()
        with log_stage("Factor"):
            self._solver.set_up(matrix)
        self._operator = operator
        return operator

    def responses(
        self,
        model: Model,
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
                    on_fields(task, block, fields)
            if on_task is not None and task.leads:
                traces = np.concatenate([self.plan.survey.gathers[s] for s in task.sources])
                on_task(task, traces, values[task.index, traces])

        self.sweep(model, record, progress)
        return sum_in_place(self.plan.comm, values)
