"""`parhelm gradient`."""

from parhelm.cli.inputs import DATA_OPTIONS, MODEL_OPTIONS, SourceSignal, load_problem
from parhelm.cli.job import Job, Rehearsal, Target
from parhelm.inversion.misfit import Fitting, fitting_plan, gradient, observed_data
from parhelm.modelling.plan import Modelling

OPTIONS = *MODEL_OPTIONS, *DATA_OPTIONS, Target, SourceSignal, Fitting, Modelling, Rehearsal


def run(job: Job) -> None:
    """Write the misfit and its gradient."""
    output = job.output("model")
    model, data, wavelet = load_problem(job)
    job.say(f"model {model.grid}; {data.survey}")
    if job[Rehearsal].dry_run:
        observed = observed_data(data, None, wavelet, job[Fitting])
        plan = fitting_plan(model, observed, job[Modelling], job[Fitting], job.comm)
        return job.show(plan.report())
    result = gradient(
        model, data, wavelet=wavelet, settings=job[Modelling], fitting=job[Fitting], comm=job.comm
    )
    job.say(f"misfit {result.misfit:.10e}")
    job.write(output, result)
