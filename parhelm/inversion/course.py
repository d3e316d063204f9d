"""How far an inversion has come, and saving that."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.inversion.lbfgs import State
from parhelm.io.checkpoint import Checkpoint
from parhelm.runtime.collective import on_root, shared_failure
from parhelm.runtime.slabs import Divided, Slabs, lending

COLUMNS = {"stage": int, "frequency": float, "iteration": int, "misfit": float, "evaluations": int}
ENTRY = "inversion"


@dataclass
class Course:
    """The finished stages, and the one under way: its first `vp`, and its optimiser's `state`."""

    vp: RealArray
    outcomes: list[str] = field(default_factory=list)
    rows: list[tuple[float, ...]] = field(default_factory=list)
    wavelets: list[ComplexArray] = field(default_factory=list)
    state: State | None = None

    @property
    def stage(self) -> int:
        return len(self.outcomes)

    @property
    def history(self) -> dict[str, Array]:
        table = np.reshape(self.rows, (-1, len(COLUMNS)))
        return {name: table[:, i].astype(kind) for i, (name, kind) in enumerate(COLUMNS.items())}

    def save(self, checkpoint: Checkpoint, slabs: Slabs) -> None:
        """Replace the checkpoint's entry. Vectors are saved whole, for any rank count. Collective."""
        entry: dict[str, object] = {
            "vp": Divided(self.vp, slabs),
            "outcomes": np.array(self.outcomes, "S32"),
            "rows": np.array(self.rows),
            "wavelets": np.array(self.wavelets, complex),
        }
        if (state := self.state) is not None:
            vectors = state.x, state.gradient, state.scale, *state.steps, *state.changes
            entry |= {f"vector{i}": Divided(vector, slabs) for i, vector in enumerate(vectors)}
            entry["counts"] = len(state.steps), state.iteration, state.evaluations
            entry["value"] = state.value
        lending(slabs.comm, entry, lambda: checkpoint.save(ENTRY, entry))


def saved_course(checkpoint: Checkpoint, slabs: Slabs) -> Course | None:
    """Return the course that a checkpoint holds, if any. Collective."""
    entry: dict[str, Any] = {}
    names = on_root(slabs.comm, checkpoint.names)
    with shared_failure(slabs.comm):
        for name in names:
            entry.update(checkpoint.load(name, slabs.index()))
    if not entry:
        return None
    outcomes = [outcome.decode() for outcome in entry["outcomes"]]
    course = Course(entry["vp"], outcomes, list(map(tuple, entry["rows"])), list(entry["wavelets"]))
    if "counts" in entry:
        pairs, iteration, evaluations = map(int, entry["counts"])
        x, gradient, scale, *memory = (entry[f"vector{i}"] for i in range(3 + 2 * pairs))
        course.state = State(
            x,
            entry["value"],
            gradient,
            scale,
            memory[:pairs],
            memory[pairs:],
            iteration,
            evaluations,
        )
    return course
