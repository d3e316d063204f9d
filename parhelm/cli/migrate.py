"""`parhelm migrate`."""

from pathlib import Path

from parhelm.cli import inputs
from parhelm.cli.idle_options import BESIDE_VP
from parhelm.cli.inputs import Frequencies, SourceSignal, TraceWeights
from parhelm.cli.job import Job, LongRun, Target
from parhelm.core.errors import InputError
from parhelm.core.results import Migration
from parhelm.imaging.kirchhoff import KirchhoffImaging, kirchhoff_migrate
from parhelm.imaging.migration import Imaging, chosen_source, imaging_plan, migrate
from parhelm.imaging.reflections import Band, prepared
from parhelm.io.formats.choice import output_format
from parhelm.linalg.least_squares import LeastSquares
from parhelm.modelling.plan import Modelling
from parhelm.runtime.options import Settings

WAVES: tuple[type[Settings], ...] = Band, Frequencies, Modelling, LongRun
RAYS: tuple[type[Settings], ...] = KirchhoffImaging, TraceWeights
OPTIONS = (
    *inputs.MODEL_OPTIONS,
    *inputs.DATA_OPTIONS,
    Target,
    SourceSignal,
    Imaging,
    LeastSquares,
    Band,
    *RAYS,
    Modelling,
    LongRun,
)
FIRST_IN_HELP = Imaging, LeastSquares


def refuse_other_methods(job: Job) -> None:
    """Refuse the options that only another -method reads."""
    is_rays = job[Imaging].method == "kirchhoff"
    job.refuse_other_methods("kirchhoff" if is_rays else "rtm", {"rtm": WAVES, "kirchhoff": RAYS})
    if is_rays:
        job.refuse(["source", "water_level"], "is for -method rtm")


def run(job: Job) -> None:
    """Write an image."""
    output = job.output("model")
    imaging = job[Imaging]
    if imaging.by_source and output_format(output, "model") != "hdf5":
        raise InputError("only HDF5 holds the images of -by_source; end -output in .h5")
    if imaging.method == "kirchhoff":
        job.write(output, _by_rays(job))
    else:
        _by_waves(job, output)


def _by_rays(job: Job) -> Migration:
    model, records, wavelet = inputs.load_traces(job)
    if records.field == "scattered":  # Otherwise they act on the direct wave that is subtracted.
        job.pass_over(BESIDE_VP, "is not for rays, which follow vp alone")
    return kirchhoff_migrate(
        model,
        records,
        wavelet=wavelet,
        weights=inputs.load_weights(job),
        settings=job[KirchhoffImaging],
        least_squares=job[LeastSquares],
        comm=job.comm,
    )


def _by_waves(job: Job, output: Path) -> None:
    model, data, wavelet = inputs.load_reflections(job)
    imaging = job[Imaging]
    settings = job[Modelling]
    job.say(f"model {model.grid}; {data.survey}")
    if job[LongRun].dry_run:
        data = chosen_source(prepared(data, None, wavelet, job.comm), imaging.source)
        job.show(imaging_plan(model, data, imaging, settings, job.comm).report())
        return
    with job.resumable(output) as checkpoint:
        image = migrate(
            model,
            data,
            wavelet=wavelet,
            imaging=imaging,
            least_squares=job[LeastSquares],
            settings=settings,
            checkpoint=checkpoint,
            comm=job.comm,
        )
        job.write(output, image)
