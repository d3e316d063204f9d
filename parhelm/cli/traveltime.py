"""`parhelm invert -method traveltime`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from parhelm.cli.job import Job
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.inversion.withholding import Withholding
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class PicksFile(Settings):
    """The first arrivals."""

    picks: Path | None = option(
        None, "first-arrival times: pyGIMLi's unified form, or a table with a row a pick"
    )


GROUPS: tuple[type[Settings], ...] = (PicksFile, Withholding)


def first_arrivals(
    job: Job, mask_file: Path | None
) -> tuple[Model, tuple[Callable[..., Inversion], Callable[[], list[str]]]]:
    """Return the starting model, the inversion, and what gives the lines of its dry run."""
    job.required("picks", job[PicksFile].picks)
    raise InputError("-method traveltime cannot run yet")
