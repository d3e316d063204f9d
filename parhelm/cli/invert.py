"""`parhelm invert`."""

from dataclasses import dataclass
from pathlib import Path

from parhelm.cli.inputs import DATA_OPTIONS, MODEL_OPTIONS, SourceSignal, load_problem
from parhelm.cli.job import Job, LongRun, Target
from parhelm.core.errors import concerning
from parhelm.inversion.fwi import Optimization, Stages, invert
from parhelm.inversion.misfit import Fitting, observed_data
from parhelm.io.formats import output_format
from parhelm.io.gridded import ModelFormat
from parhelm.io.models import read_mask
from parhelm.io.segy_records import TraceFormat
from parhelm.io.segy_writer import require_time_axis
from parhelm.modelling.plan import Modelling
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class Invert(Settings):
    """What is inverted, and how."""

    method: str = option(
        "fwi", "full-waveform inversion, a stage for each frequency", choices=("fwi",)
    )
    mask: Path | None = option(
        None, "shaped like the model: 0 where vp is frozen, 1 where it is free"
    )


OPTIONS = (
    *MODEL_OPTIONS,
    *DATA_OPTIONS,
    Target,
    Invert,
    Optimization,
    SourceSignal,
    Fitting,
    Modelling,
    LongRun,
)


def run(job: Job) -> None:
    """Write the recovered model, with its history."""
    output, path = job.output("model"), job[Invert].mask
    model, data, wavelet = load_problem(job)
    formats = job[ModelFormat], job[TraceFormat]
    mask = read_mask(path, model.grid, *formats, job.comm) if path else None
    if output_format(output, "model") in ("segy", "su"):
        with concerning(output):
            require_time_axis(0, model.grid.shape[-1])
    job.say(f"model {model.grid}; {data.survey}")
    settings, fitting, optimization = job[Modelling], job[Fitting], job[Optimization]
    if job[LongRun].dry_run:
        observed = observed_data(data, None, wavelet, fitting)
        plans = Stages(model, observed, mask, settings, fitting, optimization, job.comm).plans
        return job.show(plans[-1].report(plans[:-1]))
    with job.resumable(output) as checkpoint:
        result = invert(
            model,
            data,
            wavelet=wavelet,
            mask=mask,
            settings=settings,
            fitting=fitting,
            optimization=optimization,
            checkpoint=checkpoint,
            comm=job.comm,
        )
        job.write(output, result)
