"""The one loop over frequencies and blocks of sources.

Setting up a solver, which usually means a factorization, costs far more than one solve. So the outer loop
is over frequencies, and the inner loop over the sources that share that set-up. The plan divides the
ranks into groups, and gives each group its shares: a frequency, and a range of sources. For each share,
`Simulation.sweep` assembles the operator, sets up the solver, and hands a `Task` to the caller's function,
which walks the task's blocks. Modelling, migration and the gradient differ only in that function.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.core.boxes import Box, box_shape
from parhelm.core.errors import Stopped, concerning
from parhelm.discretization.domain import Domain
from parhelm.modelling.accuracy import meet_accuracy
from parhelm.modelling.journal import Journal, Ledger, SumLedger, TraceLedger
from parhelm.modelling.own_traces import Own, OwnTraces
from parhelm.modelling.plan import Plan
from parhelm.modelling.task import Block, Task
from parhelm.physics.wave_operator import Changes
from parhelm.runtime import stopping
from parhelm.runtime.collective import shared_failure, sum_in_place
from parhelm.runtime.divided_model import DividedModel, Patch
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.progress import Progress
from parhelm.runtime.schedule import Share
from parhelm.runtime.slabs import Slabs
from parhelm.runtime.startup import threads_are_chosen
from parhelm.runtime.team import Team
from parhelm.solvers.interface import Method, Solver


class _SolverCache:
    """A solver, and the task that it is set up for. It keeps its analysis while the mesh stays."""

    def __init__(self, plan: Plan, comm: Comm, team: Team) -> None:
        self._plan = plan
        self._team = team
        self._comm = comm
        self._domain: Domain | None = None
        self._solver: Solver | None = None
        self._method: Method | None = None
        self._task: Task | None = None
        self._patch: Patch | None = None

    def task(self, patch: Patch, share: Share, keeps_fields: bool) -> Task:
        plan = self._plan
        index = share.frequency
        last = self._task
        if last is not None and self._patch is patch and last.index == index:
            return last
        mesh = plan.meshes[index]
        method = plan.method(index, self._comm.size)
        # The last task's factor must be free to go before the next is made.
        self._task = last = None
        self._patch = patch
        with log_stage("Assemble"):
            if (
                self._domain is None
                or method is not self._method
                or self._domain.pattern != mesh.pattern
            ):
                self.release()
                self._domain = Domain(mesh, self._comm)
                self._method = method
            operator = plan.physics.operator_type(mesh)(
                patch, mesh, self._domain, plan.frequencies[index]
            )
        self._solver = self._solver or method.create(self._comm, self._team)
        self._solver.set_up(operator)
        sources = plan.sources[share.sources.start : share.sources.stop]
        self._task = Task(plan, index, sources, operator, self._solver, keeps_fields)
        return self._task

    def release(self) -> None:
        for held in self._solver, self._domain:
            if held is not None:
                held.destroy()
        self._solver = self._domain = self._task = None


class Simulation:
    """Runs a plan for any model on its grid. A context manager; collective.

    A group holds one factorization at a time. If the plan's workload repeats, it keeps as many as fit,
    and then their sources' fields, while the model stays. This rank sees the `window` of the model.
    If the settings ask for an accuracy, the plan is first refined to meet it.
    This rank holds the traces that are its `own`. Given a `journal`, `own_responses` and `summed`
    save their work in it, and resume from it.
    """

    def __init__(self, plan: Plan) -> None:
        if plan.settings.accuracy and plan.estimated_errors is None:
            meet_accuracy(plan, _responses)
        self.plan = plan
        self.own = OwnTraces(plan)
        self.journal: Journal | None = None
        number = self.own.number
        self._group = plan.groups[number]
        self._comm = plan.comm.Split(number)
        size = self._group.team
        self._team = Team(plan.comm.Split(number // size)) if size > 1 else Team()
        self._threads = None if threads_are_chosen() else ThreadpoolController()
        factors, self._keeps_fields = plan.kept(self._group)
        common = _SolverCache(plan, self._comm, self._team)
        self._caches = {
            s: _SolverCache(plan, self._comm, self._team) if s in factors else common
            for s in self._group.shares
        }
        self.data_shape = len(plan.frequencies), len(plan.survey.pairs) * plan.channels
        self.group_comm = self._comm
        self.group_size: int = self._comm.size
        self.slab = Slabs(plan.model.grid.shape, self._comm).box
        self.window = plan.window(self._group, self._comm.rank)
        self._patch: tuple[DividedModel, Patch] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        for cache in self._caches.values():
            cache.release()
        self.own.release()
        self._team.destroy()
        self._comm.Free()

    def patch(self, model: DividedModel, box: Box) -> Patch:
        """Return a `box` of a model, as the settings have waves see it."""
        patch = model.patch(box, self.plan.settings.reference_frequency)
        acting = {name: array for name, array in patch.values.items() if name not in self.plan.idle}
        return dataclasses.replace(patch, values=acting)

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
        self,
        model: DividedModel,
        work: Callable[[Task], None],
        progress: Progress | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        """Call `work` on each of this group's tasks. A failure on any rank is raised on all.

        With a `ledger`, a task is passed over if it is done, and is given again until it is.
        """
        plan = self.plan
        group = self._group
        total = group.seconds(plan.costs)
        done = 0.0

        def advance(count: int) -> None:
            nonlocal done
            sources = len(share.sources)
            done += plan.costs[share.frequency].seconds(sources, group.ranks) * count / sources
            if progress is not None:
                progress.update(done / total, f"{plan.frequencies[share.frequency].real:.4g} Hz")

        if self._patch is None or self._patch[0] is not model:
            self._patch = model, self.patch(model, self.window)
        one_thread = self._threads.limit(limits=1) if self._threads else nullcontext()
        patch = self._patch[1]

        def set_up(share: Share) -> Task:
            stopping.check(self._comm)
            with concerning(f"{plan.frequencies[share.frequency].real:g} Hz"):
                return self._caches[share].task(patch, share, share in self._keeps_fields)

        def run(share: Share) -> None:
            task = set_up(share)
            with concerning(f"{plan.frequencies[share.frequency].real:g} Hz"):
                task.after_block = advance
                task.ledger = ledger
                task.team = self._team if ledger is None else None
                try:
                    work(task)
                finally:
                    task.ledger = None

        with shared_failure(plan.comm), one_thread, _saving_on_stop(ledger):
            for share in group.shares:
                with self._team.together():
                    if ledger is None:
                        run(share)
                        continue
                    if count := np.count_nonzero(ledger.done[share.frequency]):
                        advance(count)
                    _run_until_done(ledger, share, self._team, set_up, run)
            if ledger is not None:
                ledger.pause(is_last=True)

    def summed(
        self,
        model: DividedModel,
        work: Callable[[Task], None],
        sums: RealArray,
        progress: Progress | None = None,
        *,
        box: Box | None = None,
        tallies: Mapping[str, Array] | None = None,
    ) -> RealArray:
        """Sweep with `work` that adds to `sums`, and return their total, divided like the model.

        The sums cover a `box` of the model, by default the window. The work may also add to
        `tallies`, alike on each rank of a group, and these become their totals over all groups.
        It must walk its blocks within `Task.until_stopped`.
        """
        box = box or self.window
        tallies = tallies or {}
        ledger = None
        if self.journal is not None:
            ledger = SumLedger(self.own, self._comm, self.journal, sums, box, tallies)
        self.sweep(model, work, progress, ledger)
        for name, tally in tallies.items():
            if not self.own.is_leader:
                tally[:] = 0
            if ledger is not None:
                tally += ledger.earlier_tallies[name]
            sum_in_place(self.plan.comm, tally)
        total = self.plan.model.slabs.collect(sums, box)
        return total if ledger is None else total + ledger.earlier

    def own_responses(
        self,
        model: DividedModel,
        progress: Progress | None = None,
        on_fields: Callable[[Task, Block, ComplexArray], None] | None = None,
        changes: Changes | None = None,
        keep: bool = False,
        ledger: TraceLedger | None = None,
    ) -> Own:
        """Return this rank's traces of unit sources, or their Born approximation's change for
        `changes` of the model, which are divided like it. Blocks may `keep` its fields.

        `on_fields` sees each block's fields. A `ledger` takes the place of the journal's.
        """
        if ledger is None and (journal := self.journal) is not None:
            prefix = journal.next_prefix()
            prefixes = [f"{prefix}{index}-" for index in range(len(self.plan.frequencies))]
            ledger = TraceLedger(self.own, self._comm, journal.checkpoint, journal.names, prefixes)
        values = self.own.zeros() if ledger is None else ledger.values
        opposite = {name: -self.spread(part) for name, part in (changes or {}).items()}

        def record(task: Task) -> None:
            scatter = task.derivative(opposite) if opposite else None
            for block in task.blocks():
                fields = block.incident() if scatter is None else block.scattered(scatter, keep)
                values[task.index][block.places] = block.sample(fields)
                if on_fields is not None:
                    on_fields(task, block, fields.values)

        self.sweep(model, record, progress, ledger)
        return values

    def responses(self, model: DividedModel) -> ComplexArray:
        """Return on every rank the whole data (frequencies, traces) of unit sources."""
        return self.own.whole(self.own_responses(model))


def _run_until_done(
    ledger: Ledger,
    share: Share,
    team: Team,
    set_up: Callable[[Share], Task],
    run: Callable[[Share], None],
) -> None:
    """Work on a share, saving whenever the work pauses for that."""
    # A rank that has no source left must still help to make its team's factor.
    if team.any(not ledger.done[share.frequency].all()):
        set_up(share)
    while not ledger.done[share.frequency].all():
        run(share)
        if ledger.stop is not None:
            raise ledger.stop
        ledger.pause(is_last=False)


@contextmanager
def _saving_on_stop(ledger: Ledger | None) -> Iterator[None]:
    try:
        yield
    except Stopped:
        if ledger is not None:
            ledger.save()
        raise


def _responses(plan: Plan) -> ComplexArray:
    with Simulation(plan) as simulation:
        return simulation.responses(plan.model)
