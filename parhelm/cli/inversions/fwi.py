"""`parhelm invert -method fwi`."""

from functools import partial

from parhelm.cli import inputs
from parhelm.cli.inputs import TraceWeights
from parhelm.cli.inversions.auto import choose_options
from parhelm.cli.inversions.prepared import Prepared, load_mask
from parhelm.cli.inversions.staging import Staging, stage_data
from parhelm.cli.job import Job
from parhelm.cli.placement import placed
from parhelm.inversion.methods.fwi import invert
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.methods.stages import Stages, observed_sets
from parhelm.inversion.misfits.fitting import Fitting
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.io.gridded import ModelFormat
from parhelm.io.models import read_model
from parhelm.io.trace_format import TraceFormat
from parhelm.modelling.plan import Modelling
from parhelm.runtime.progress import silence

GROUPS = Optimization, Fitting, Staging, TraceWeights


def prepare(job: Job) -> Prepared:
    """Read the inputs of waveform inversion. Collective."""
    model = inputs.divided_model(job)
    write_options = None
    if job[Staging].auto:
        model, write_options = choose_options(job, model)
    wavelet, sets = inputs.shared_data(job, lambda: stage_data(job, model))
    inputs.require_fittable(job, sets[0])
    with silence():  # The sets share a survey, so the first one's warnings serve for all.
        later = [placed(job, model, data)[1] for data in sets[1:]]
    model, first = placed(job, model, sets[0])
    sets = [first, *later]
    job.say(f"model {model.grid}; {sets[0].survey}")
    mask = load_mask(job, model)
    weights = inputs.load_weights(job)
    prior = None
    if (path := job[Staging].prior) is not None:
        prior = read_model(path, job[ModelFormat], headers=job[TraceFormat], comm=job.comm)
    settings, fitting, optimization = job[Modelling], job[Fitting], job[Optimization]

    def dry_run() -> list[str]:
        fitted = [fitted_components(data, settings, job.comm) for data in sets]
        observed = observed_sets(fitted, None, wavelet, fitting, weights, optimization)
        plans = Stages(model, observed, mask, prior, settings, optimization, job.comm).plans
        return plans[-1].report(plans[:-1])

    inversion = partial(
        invert,
        model,
        sets,
        wavelet=wavelet,
        weights=weights,
        mask=mask,
        prior=prior,
        settings=settings,
        fitting=fitting,
        optimization=optimization,
        comm=job.comm,
    )
    return Prepared(model, inversion, dry_run, fitting.parameters, write_options)
