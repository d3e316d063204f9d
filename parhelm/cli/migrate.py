"""`parhelm migrate`."""

from parhelm.cli.inputs import DATA_OPTIONS, MODEL_OPTIONS, SourceSignal, load_reflections
from parhelm.cli.job import Job, Rehearsal, Target
from parhelm.core.errors import InputError
from parhelm.imaging.migration import Imaging, chosen_source, imaging_plan, migrate
from parhelm.imaging.reflections import Band, prepared
from parhelm.io.formats import output_format
from parhelm.modelling.plan import Modelling
from parhelm.solvers.least_squares import LeastSquares

OPTIONS = (
    *MODEL_OPTIONS,
    *DATA_OPTIONS,
    Band,
    Target,
    SourceSignal,
    Imaging,
    LeastSquares,
    Modelling,
    Rehearsal,
)


def run(job: Job) -> None:
    """Write an image."""
    output, imaging = job.output("model"), job[Imaging]
    if imaging.by_source and output_format(output, "model") != "hdf5":
        raise InputError("only HDF5 holds the images of -by_source; end -output in .h5")
    model, data, wavelet = load_reflections(job)
    job.say(f"model {model.grid}; {data.survey}")
    if job[Rehearsal].dry_run:
        data = chosen_source(prepared(data, None, wavelet), imaging.source)
        return job.show(imaging_plan(model, data, imaging, job[Modelling], job.comm).report())
    how = {"imaging": imaging, "least_squares": job[LeastSquares], "settings": job[Modelling]}
    job.write(output, migrate(model, data, wavelet=wavelet, comm=job.comm, **how))  # type: ignore[arg-type]
