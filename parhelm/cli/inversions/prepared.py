"""What a method hands to `parhelm invert`, and the mask that they all read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parhelm.cli.inversions.table import METHODS
from parhelm.cli.job import Job
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.io.gridded import ModelFormat
from parhelm.io.models import read_mask
from parhelm.io.trace_format import TraceFormat
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class Invert(Settings):
    """What is inverted, and how."""

    method: str = option("fwi", "the kind of inversion", choices=METHODS)
    mask: Path | None = option(
        None, "shaped like the model: 0 where it is frozen, 1 where it is free"
    )


@dataclass(frozen=True)
class Prepared:
    """An inversion of the start `model` whose inputs have been read.

    `invert` takes the keyword `checkpoint`, and `dry_run` returns the lines to print instead.
    `changed` names the parameters that the output must hold. `write_beside` writes any file that goes
    with the output or its checkpoint, and so must outlive a run that is refused.
    """

    model: Model
    invert: Callable[..., Inversion]
    dry_run: Callable[[], list[str]] = list
    changed: tuple[str, ...] = ("vp",)
    write_beside: Callable[[], None] | None = None


def load_mask(job: Job, model: Model) -> Any:
    """Read -mask, each rank its own slab; None if it is not given. Collective."""
    if (path := job[Invert].mask) is None:
        return None
    return read_mask(path, model.grid, job[ModelFormat], job[TraceFormat], job.comm)
