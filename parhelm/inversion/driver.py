"""The one loop that iterates, records, saves and stops, for every inversion.

A method supplies a `Stage`, which knows how to make one iteration. The driver does the rest, so an
outcome means the same in every method:

- converged: the method's own test is met, and more iterations would gain little;
- iteration limit: the iterations ran out first;
- stagnated: the test is not met, but no step lowers the misfit. This is a warning;
- stopped: the caller's callback has ended the run.
"""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parhelm.core.arrays import RealArray
from parhelm.core.errors import counted
from parhelm.core.grid import Grid
from parhelm.core.parameters import PARAMETERS
from parhelm.core.results import Inversion, Iteration
from parhelm.inversion.optimisers import CONVERGED, STAGNATED
from parhelm.inversion.state import InversionState, Record
from parhelm.inversion.unknowns import Unknowns
from parhelm.io.checkpoint import Checkpoint, model_inputs
from parhelm.runtime import stopping
from parhelm.runtime.callbacks import Callback, asks_to_stop, is_watched
from parhelm.runtime.collective import greatest, on_root, shared_failure
from parhelm.runtime.divided_model import DividedModel
from parhelm.runtime.progress import Progress, announce, duration_text
from parhelm.runtime.slabs import Divided, on_root_with_arrays

ITERATION_LIMIT = "iteration limit"
STOPPED = "stopped"
ENTRY = "inversion"
MOST_KEPT_NODES = 1_000_000
"""A larger model is not kept after each stage."""


@dataclass(frozen=True)
class Iterate:
    """An iteration's `misfit`, the stage's `evaluations` of it so far, and a `note` for the log."""

    misfit: float
    evaluations: int
    note: str


class Stage(ABC):
    """One stage of a method, which works on the driver's state. All its methods are collective.

    A stage that is resumed finds what it kept in the state's `extras` and `numbers`.
    """

    label: str
    """Its name in the log."""
    most_iterations: int
    grid: Grid | None = None
    """The finest on which it models waves, if it models any."""
    later_iterations: float = 0.0
    """As many of its own iterations as would take the time of all the later stages."""
    frequency: float = 0.0
    """What the history gives as its frequency; 0 if it has none."""
    saves_every: int = 1
    """The iterations between two checkpoints. Each that is saved also gets a line in the log."""

    @abstractmethod
    def step(self, iteration: int) -> Iterate | str:
        """Make an iteration, or return the outcome that prevents it. Iteration 0 measures the start."""

    @abstractmethod
    def result(self) -> RealArray:
        """Return the unknowns that the stage has reached."""

    def has_converged(self, records: list[Record]) -> bool:
        """Return whether the stage's `records` so far meet its test."""
        return False

    def prepare_to_save(self) -> None:  # noqa: B027
        """Put into the state whatever a resumed stage will need, if it is not there already."""


class _Pace:
    """Puts in words how far each iteration of a `stage` has moved the first unknown, and the time left."""

    def __init__(self, stage: Stage, unknowns: Unknowns) -> None:
        self._stage = stage
        self._unknowns = unknowns
        self._before: RealArray | None = None
        self._times: list[float] = []

    def after(self, record: Record) -> str:
        """Return the words for the iteration that has just been made. Collective."""
        stage, unknowns = self._stage, self._unknowns
        x = stage.result()
        words = [counted(record.evaluations, "evaluation")]
        # The first iteration sets the solvers up, and says little of the others' time.
        self._times.append(time.monotonic())
        if self._before is not None:
            change = abs(unknowns.slopes(x) * (x - self._before))[0].max(initial=0)
            step = f"step {float(greatest(unknowns.slabs.comm, change)):.3g}"
            name = unknowns.names[0]
            words.insert(0, f"{step} {PARAMETERS[name].unit or f'in {name}'}")
            each = (self._times[-1] - self._times[0]) / (len(self._times) - 1)
            count = stage.most_iterations - record.iteration + stage.later_iterations
            words.append(f"up to {duration_text(each * count)} left")
        self._before = x.copy()
        return ", ".join(words)


class Driver:
    """Runs the stages of one `method` on some `unknowns`, from a `checkpoint` if it resumes. Collective.

    `inputs` names all that decides the result besides the starting model and the mask, and a checkpoint
    of other inputs is refused. `inputs_of_version_1` holds any that the first digests took in another form.
    A `callback` sees each iteration. `model_of` gives the model of an x, if `Unknowns.model` does not.
    """

    def __init__(
        self,
        method: str,
        unknowns: Unknowns,
        inputs: Mapping[str, object],
        checkpoint: Checkpoint | None,
        inputs_of_version_1: Mapping[str, object] | None = None,
        *,
        callback: Callback | None = None,
        model_of: Callable[[RealArray], DividedModel] | None = None,
    ) -> None:
        self._unknowns = unknowns
        self._callback = callback
        self._is_watched = is_watched(callback, unknowns.slabs.comm)
        self._model_of = model_of or unknowns.model
        self._checkpoint = checkpoint
        self._comm = unknowns.slabs.comm
        self.state = InversionState(unknowns.vector(unknowns.start))
        if checkpoint is not None:
            common = {
                "command": method,
                "the model": model_inputs(unknowns.start),
                "the mask": Divided(unknowns.weights, unknowns.slabs),
            }
            checkpoint.claim(common | dict(inputs), inputs_of_version_1)
            self._resume(checkpoint)

    def _resume(self, checkpoint: Checkpoint) -> None:
        entry: dict[str, Any] = {}
        names = on_root(self._comm, checkpoint.names)
        with shared_failure(self._comm):
            for name in names:
                entry.update(checkpoint.load(name, self._unknowns.slabs.index()))
        if entry:
            self.state = InversionState.from_entry(entry)
            last = self.state.records[-1]
            place = f"iteration {last.iteration} of stage {last.stage + 1}"
            band = f" ({last.frequency:.4g} Hz)" if last.frequency else ""
            announce(self._comm, f"resuming after {place}{band}")
        elif checkpoint.resume:
            message = f"nothing to resume in {checkpoint.path}; starting from the beginning"
            announce(self._comm, message)

    def stages_left(self, count: int) -> Iterator[int]:
        """Yield the numbers of the stages that are still to be run, of `count` in all."""
        for number in range(self.state.stage, count):
            if STOPPED not in self.state.outcomes:
                yield number

    def run(self, stage: Stage) -> None:
        """Carry a stage to its end, and say how it ended."""
        announce(self._comm, f"{stage.label}: grid {stage.grid or self._unknowns.start.grid}")
        with Progress(self._comm, stage.label) as progress:
            outcome = self._iterate(stage, progress)
        records = self.state.stage_records
        first, last = records[0], records[-1]
        left = f"{last.misfit / first.misfit:.3g}" if first.misfit else "all"
        done = counted(last.iteration, "iteration")
        message = f"{stage.label}: {outcome} after {done}, with {left} of the misfit left"
        announce(self._comm, message, logging.WARNING if outcome == STAGNATED else logging.INFO)
        self.state.end_stage(stage.result(), outcome)
        if self._unknowns.start.grid.size <= MOST_KEPT_NODES:
            self.state.reached.append(self.state.x.astype(np.float32))

    def _iterate(self, stage: Stage, progress: Progress) -> str:
        pace = _Pace(stage, self._unknowns)
        while True:
            records = self.state.stage_records
            iteration = len(records)
            if records and stage.has_converged(records):
                return CONVERGED
            if iteration > stage.most_iterations:
                return ITERATION_LIMIT
            stopping.check(self._comm)
            found = stage.step(iteration)
            if isinstance(found, str):
                return found
            record = Record(
                self.state.stage, stage.frequency, iteration, found.misfit, found.evaluations
            )
            self.state.records.append(record)
            is_due = iteration % stage.saves_every == 0
            if is_due:
                self._save(stage)
            note = f"iteration {iteration}, {found.note}, {pace.after(record)}"
            progress.update(iteration / max(stage.most_iterations, 1), note, always=is_due)
            if iteration and self._is_watched and self._is_stopped(stage, record):
                return STOPPED

    def _is_stopped(self, stage: Stage, record: Record) -> bool:
        model = self._model_of(stage.result()).as_given()
        seen = Iteration(
            record.iteration, record.misfit, model, stage=record.stage, frequency=record.frequency
        )
        return asks_to_stop(self._callback, seen, self._comm)

    def _save(self, stage: Stage) -> None:
        if (checkpoint := self._checkpoint) is not None:
            stage.prepare_to_save()
            entry = self.state.entry(self._unknowns.slabs)
            on_root_with_arrays(self._comm, entry, lambda: checkpoint.save(ENTRY, entry))

    def result(self, **parts: Any) -> Inversion:
        """Return the inversion so far, with any further `parts` that are given."""
        state = self.state
        unknowns = self._unknowns
        by_stage = [unknowns.values(x) for x in state.reached] if len(state.reached) > 1 else []
        stage_models = {
            name: unknowns.start.result(np.array([values[name] for values in by_stage], np.float32))
            for name in unknowns.names * bool(by_stage)
        }
        model = self._model_of(state.x).as_given()
        return Inversion(
            model, state.history, tuple(state.outcomes), stage_models=stage_models, **parts
        )
