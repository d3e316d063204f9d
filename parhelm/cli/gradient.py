"""`parhelm gradient`."""

from parhelm.cli.inputs import (
    DATA_OPTIONS,
    MODEL_OPTIONS,
    SourceSignal,
    TraceWeights,
    load_problem,
    load_weights,
)
from parhelm.cli.job import Job, LongRun, Target
from parhelm.inversion.misfits.fitting import Fitting, fitting_plan, observed_data
from parhelm.inversion.misfits.gradient import gradient
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.modelling.plan import Modelling

OPTIONS = (
    *MODEL_OPTIONS,
    *DATA_OPTIONS,
    Target,
    SourceSignal,
    Fitting,
    TraceWeights,
    Modelling,
    LongRun,
)


def run(job: Job) -> None:
    """Write the misfit and its gradient."""
    output = job.output("model")
    settings = job[Modelling]
    fitting = job[Fitting]
    model, data, wavelet = load_problem(job)
    weights = load_weights(job)
    job.say(f"model {model.grid}; {data.survey}")
    if job[LongRun].dry_run:
        data = fitted_components(data, settings, job.comm)
        observed = observed_data(data, None, wavelet, fitting, weights)
        return job.show(fitting_plan(model, observed, settings, job.comm).report())
    with job.resumable(output) as checkpoint:
        result = gradient(
            model,
            data,
            wavelet=wavelet,
            weights=weights,
            settings=settings,
            fitting=fitting,
            checkpoint=checkpoint,
            comm=job.comm,
        )
        job.say(f"misfit {result.misfit:.10e}")
        job.write(output, result)
