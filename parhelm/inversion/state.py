"""How far an inversion has come, and the form in which a checkpoint holds that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parhelm.core.arrays import Array, ComplexArray, RealArray
from parhelm.runtime.slabs import Divided, Slabs


class Record(NamedTuple):
    """One row of the history. Iteration 0 is the start of a stage."""

    stage: int
    frequency: float
    iteration: int
    misfit: float
    evaluations: int


@dataclass
class InversionState:
    """The `outcomes` of the finished stages, and the unknowns `x` that they left.

    `wavelets` holds any that each stage estimated. Whatever else the stage under way needs in order to
    go on is in `extras`, which are divided like the model, and in `numbers`, which every rank holds.
    `fallback` holds any earlier unknowns to which a later stage may return, and `reached` those that
    each stage has left, in single precision.
    """

    x: RealArray
    outcomes: list[str] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    wavelets: list[ComplexArray] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, Any] = field(default_factory=dict)
    fallback: RealArray | None = None
    reached: list[Array] = field(default_factory=list)

    @property
    def stage(self) -> int:
        """The number of the stage under way, counted from 0."""
        return len(self.outcomes)

    @property
    def stage_records(self) -> list[Record]:
        """The records of the stage under way."""
        return [record for record in self.records if record.stage == self.stage]

    @property
    def history(self) -> dict[str, Array]:
        """All the records, as columns by name."""
        return {
            name: np.array([getattr(record, name) for record in self.records], kind)
            for name, kind in Record.__annotations__.items()
        }

    def end_stage(self, x: RealArray, outcome: str) -> None:
        """Record how a stage ended, and forget its workings."""
        self.x = x
        self.extras = {}
        self.numbers = {}
        self.outcomes.append(outcome)

    def entry(self, slabs: Slabs) -> dict[str, object]:
        """Return the arrays to save. They are stored whole, so any number of ranks can resume."""
        entry: dict[str, object] = {
            "x": Divided(self.x, slabs),
            "outcomes": np.array(self.outcomes, "S32"),
            "rows": np.array(self.records),
        }
        entry |= {f"wavelet {i:06}": wavelet for i, wavelet in enumerate(self.wavelets)}
        entry |= {f"extra {name}": Divided(part, slabs) for name, part in self.extras.items()}
        entry |= {f"number {name}": value for name, value in self.numbers.items()}
        entry |= {f"reached {i:06}": Divided(x, slabs) for i, x in enumerate(self.reached)}
        if self.fallback is not None:
            entry["fallback"] = Divided(self.fallback, slabs)
        return entry

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "InversionState":
        """Undo `entry`, given this rank's part of each divided array."""

        def named(prefix: str) -> dict[str, Any]:
            keys = [key for key in sorted(entry) if key.startswith(prefix)]
            return {key.removeprefix(prefix): entry[key] for key in keys}

        records = [
            Record(int(stage), frequency, int(iteration), misfit, int(evaluations))
            for stage, frequency, iteration, misfit, evaluations in entry["rows"]
        ]
        return cls(
            x=entry["x"],
            outcomes=[outcome.decode() for outcome in entry["outcomes"]],
            records=records,
            wavelets=list(named("wavelet ").values()),
            extras=named("extra "),
            numbers=named("number "),
            fallback=entry.get("fallback"),
            reached=list(named("reached ").values()),
        )
