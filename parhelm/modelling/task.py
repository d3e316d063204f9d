"""A group's work at one frequency, and its blocks of sources.

A `Task` holds the operator A of one frequency, and a solver that is set up for it. It divides its sources
into `Block`s whose fields fit in memory. With R for the sampling at the receivers, a block offers the
operations from which the methods are built:

- `incident` solves A u = b for unit sources b;
- `sample` returns the traces R u;
- `backward` solves A v = Rᵀ s for an amplitude s on each trace, an adjoint solve since A is symmetric;
- `scattered` solves for the sources that a change of the model makes of u, as in Born modelling.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from parhelm.core.arrays import ComplexArray, IndexArray
from parhelm.core.components import value_indices
from parhelm.core.errors import Stopped, concerning
from parhelm.modelling.journal import Ledger
from parhelm.modelling.plan import Plan
from parhelm.modelling.workload import BLOCK_VALUES, LEAST_BLOCK
from parhelm.physics.wave_operator import Changes, FieldMap, GradientSum, WaveOperator
from parhelm.runtime import stopping
from parhelm.runtime.collective import sum_in_place
from parhelm.runtime.petsc import log_stage
from parhelm.runtime.team import Team
from parhelm.solvers.interface import Fields, Solver, Sources


class Block:
    """Sources that are solved together, and their traces, both as indices into the plan's shots.

    A trace's channels count as traces. `rows` gives each trace's place among the sources, and
    `places` its place among the group's own traces. Methods are collective over the group.
    """

    def __init__(self, task: "Task", sources: IndexArray) -> None:
        shots = task.plan.shots
        self._is_reciprocal = task.plan.is_reciprocal
        self._solver = task.solver
        self._comm = task.operator.domain.comm
        self._keeps = task.keeps_fields
        self.sources = sources
        traces = shots.pairs.of_sources(sources[0], sources[-1])[:]
        solved, recording = shots.pairs[traces].T
        order = np.argsort(solved, kind="stable")
        order = order[np.isin(solved[order], sources)]
        traces = traces[order]
        count = task.plan.channels
        self.traces = value_indices(traces, count)
        self.places = value_indices(task.traces.count_below(traces), count)
        self.rows = np.searchsorted(sources, solved[order]).repeat(count)
        self.receivers, columns = np.unique(recording[order], return_inverse=True)
        self._columns = value_indices(columns, count)
        maps = task.operator.sources, task.operator.receivers
        inject, sample = maps[::-1] if task.plan.is_reciprocal else maps
        self._sampling = sample(shots.receivers[self.receivers])
        self.injection: Any  # The operator's `PointRows`: a sparse matrix for a `MatrixOperator`.
        if task.plan.encoding is None:
            self.injection = inject(shots.sources[sources])
        else:
            codes, points = task.plan.encoding
            self.injection = codes[sources] @ inject(points)
        self._kept: dict[str, Any] = {}
        self._scattered: Fields | None = None

    def kept(self, name: str, make: Callable[[], Any]) -> Any:
        """Return what `make` does: once for each model, if the task keeps its fields."""
        if not self._keeps:
            return make()
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def incident(self) -> Fields:
        """Return the fields of unit sources."""
        return self.kept("incident", lambda: self.solve(self.injection))

    def scattered(self, scatter: FieldMap, keep: bool = False) -> Fields:
        """Return the solutions for `scatter` times the incident fields; with `keep`, also to the
        next call."""
        fields = self._scattered or self.solve(scatter(self.incident().values))
        self._scattered = fields if keep else None
        return fields

    def backward(
        self, amplitudes: ComplexArray, sampling: Any = None, added: ComplexArray | None = None
    ) -> Fields:
        """Return the fields of the receivers acting as sources, with an amplitude for each trace.

        Another `sampling` at the block's `receivers` may take the place of theirs. Sources on
        the mesh may be `added`, and are overwritten.
        """
        shape = len(self.sources), self._sampling.shape[0]
        weights = sparse.csr_matrix((amplitudes, (self.rows, self._columns)), shape=shape)
        sent = weights @ (self._sampling if sampling is None else sampling)
        if added is None:
            return self.solve(sent)
        if not sparse.issparse(sent):
            return Fields(self.solve(sent).values + self.solve(added).values)
        entries = sent.tocoo()
        added[entries.row, entries.col] += entries.data
        return self.solve(added)

    def solve(self, sources: Sources) -> Fields:
        """Return the fields of a right-hand side for each source."""
        first, last = self.sources[[0, -1]]
        kind = "receiver" if self._is_reciprocal else "source"
        subject = f"{kind} {first}" if first == last else f"{kind}s {first} to {last}"
        with log_stage("Solve"), concerning(subject):
            return self._solver.solve(sources)

    def sample(self, fields: Fields) -> ComplexArray:
        """Return the value of each trace."""
        with log_stage("Solve"):
            values = fields.sample(self._sampling, self.rows, self._columns)
        return sum_in_place(self._comm, values)


class Task:
    """One group's sources at one frequency, with the solver set up.

    `index` is the frequency's place in the plan. Each rank of a group sees the same traces, so only
    the one that `is_leader` should add them to a sum over all ranks. A `ledger` knows which sources
    are done already, and takes note of the others.
    """

    def __init__(
        self,
        plan: Plan,
        index: int,
        sources: IndexArray,
        operator: WaveOperator,
        solver: Solver,
        keeps_fields: bool,
    ) -> None:
        self.plan = plan
        self.index = index
        self.sources = sources
        self.traces = plan.shots.pairs.of_sources(sources[0], sources[-1])
        self.operator = operator
        self.solver = solver
        self.keeps_fields = keeps_fields
        self._blocks: dict[int, Block] = {}
        self.is_leader = operator.domain.comm.rank == 0
        self.after_block: Callable[[int], None] = lambda count: None
        self.ledger: Ledger | None = None
        self.team: Team | None = None
        """The ranks that share this task's factor, if each of them is given the task just once."""

    @property
    def block_size(self) -> int:
        size = self.plan.block_size(self.index, self.operator.domain.comm.size)
        if not self.plan.settings.block_size:
            values = len(self.traces) * self.plan.channels / len(self.sources)
            size = min(size, max(int(BLOCK_VALUES / values), LEAST_BLOCK))
        return min(size, self.solver.block_limit or size)

    def blocks(self) -> Iterator[Block]:
        """Yield the sources that are left, in blocks that fit in memory.

        With a ledger, the blocks end early when it is time to save, and the sweep comes back for the rest.
        """
        ledger = self.ledger
        count = len(self.sources)
        # The blocks are as even as they can be in the multiples that the solver pads them to.
        step = self.plan.estimates[self.index].demand(self.operator.domain.comm.size).block_step
        even = math.ceil(count / math.ceil(count / self.block_size))
        size = min(math.ceil(even / step) * step, self.block_size)
        for number, run in enumerate(np.split(np.arange(count), range(size, count, size))):
            sources = self.sources[run if ledger is None else run[~ledger.done[self.index][run]]]
            if not len(sources):
                continue
            if number:
                stopping.check(self.operator.domain.comm)
            is_kept = self.keeps_fields and len(sources) == len(run)
            block = (self._blocks.get(sources[0]) if is_kept else None) or Block(self, sources)
            if is_kept:
                self._blocks[sources[0]] = block
            yield block
            self.after_block(len(sources))
            if ledger is not None:
                ledger.finish(self.index, sources, block.traces)
                if ledger.is_due():
                    return

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Hold back a stop that comes among the blocks, so that the caller can add up the finished ones.

        A block must add to nothing until its last solve is over.
        """
        try:
            yield
        except Stopped as stop:
            if self.ledger is None:
                raise
            self.ledger.stop = stop

    def derivative(self, changes: Changes) -> FieldMap:
        """Return δA for `changes` on the window."""
        with log_stage("Assemble"):
            return self.operator.derivative(changes, lean=self.solver.is_lean)

    def correlation(self, names: Sequence[str] = ("vp",), **how: Any) -> GradientSum:
        """Return an empty sum of gradients."""
        return self.operator.correlation(names, lean=self.solver.is_lean, **how)
