"""How far an inversion has come, and saving that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.inversion.unknowns import Unknowns
from parhelm.io.checkpoint import Checkpoint
from parhelm.runtime.collective import on_root, shared_failure
from parhelm.runtime.progress import announce
from parhelm.runtime.slabs import Divided, Slabs, lending

COLUMNS = {"stage": int, "frequency": float, "iteration": int, "misfit": float, "evaluations": int}
ENTRY = "inversion"


@dataclass
class Course:
    """The finished stages, and the unknowns `x` that they left.

    Whatever else the stage under way needs in order to go on is in `extras`, which are divided like
    the model, and in `numbers`, which every rank holds.
    """

    x: RealArray
    outcomes: list[str] = field(default_factory=list)
    rows: list[tuple[float, ...]] = field(default_factory=list)
    wavelets: list[ComplexArray] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, Any] = field(default_factory=dict)

    @property
    def stage(self) -> int:
        return len(self.outcomes)

    @property
    def history(self) -> dict[str, Array]:
        table = np.reshape(self.rows, (-1, len(COLUMNS)))
        return {name: table[:, i].astype(kind) for i, (name, kind) in enumerate(COLUMNS.items())}

    def end_stage(self, x: RealArray, outcome: str) -> None:
        """Record how a stage ended, and forget its workings."""
        self.x, self.extras, self.numbers = x, {}, {}
        self.outcomes.append(outcome)

    def save(self, checkpoint: Checkpoint, slabs: Slabs) -> None:
        """Replace the checkpoint's entry. Arrays are saved whole, for any rank count. Collective."""
        entry: dict[str, object] = {
            "x": Divided(self.x, slabs),
            "outcomes": np.array(self.outcomes, "S32"),
            "rows": np.array(self.rows),
        }
        entry |= {f"wavelet {i:06}": wavelet for i, wavelet in enumerate(self.wavelets)}
        entry |= {f"extra {name}": Divided(part, slabs) for name, part in self.extras.items()}
        entry |= {f"number {name}": value for name, value in self.numbers.items()}
        lending(slabs.comm, entry, lambda: checkpoint.save(ENTRY, entry))


def first_course(
    checkpoint: Checkpoint | None, inputs: Mapping[str, object], unknowns: Unknowns
) -> Course:
    """Return the course that a checkpoint of these `inputs` holds, or else a new one. Collective."""
    slabs, entry = unknowns.slabs, dict[str, Any]()
    if checkpoint is not None:
        checkpoint.claim(inputs)
        names = on_root(slabs.comm, checkpoint.names)
        with shared_failure(slabs.comm):
            for name in names:
                entry.update(checkpoint.load(name, slabs.index()))
        if checkpoint.resume and not entry:
            announce(
                slabs.comm, f"nothing to resume in {checkpoint.path}; starting from the beginning"
            )
    if not entry:
        return Course(unknowns.vector(unknowns.start))

    def group(prefix: str) -> dict[str, Any]:
        return {
            key.removeprefix(prefix): entry[key] for key in sorted(entry) if key.startswith(prefix)
        }

    stage, frequency, iteration = entry["rows"][-1][:3]
    band = f" ({frequency:.4g} Hz)" * bool(frequency)
    announce(slabs.comm, f"resuming after iteration {iteration:.0f} of stage {stage + 1:.0f}{band}")
    outcomes, rows = (
        [outcome.decode() for outcome in entry["outcomes"]],
        list(map(tuple, entry["rows"])),
    )
    return Course(
        entry["x"],
        outcomes,
        rows,
        list(group("wavelet ").values()),
        group("extra "),
        group("number "),
    )
