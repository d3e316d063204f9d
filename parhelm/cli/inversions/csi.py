"""`parhelm invert -method csi`."""

from functools import partial

from parhelm.cli import inputs
from parhelm.cli.inversions.prepared import Prepared, load_mask
from parhelm.cli.job import Job
from parhelm.inversion.methods.csi import ContrastSource, contrast_plans, contrast_source_inversion
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.modelling.plan import Modelling
from parhelm.physics.table import physics_of

GROUPS = (ContrastSource,)


def prepare(job: Job) -> Prepared:
    """Read the inputs of contrast source inversion. Collective."""
    model, data, wavelet = inputs.load_problem(job)
    settings = job[Modelling]

    def dry_run() -> list[str]:
        fitted = fitted_components(data, settings, job.comm)
        plans = contrast_plans(model, fitted, settings, job.comm)
        return plans[-1].report(plans[:-1])

    inversion = partial(
        contrast_source_inversion,
        model,
        data,
        wavelet=wavelet,
        mask=load_mask(job, model),
        settings=settings,
        optimization=job[ContrastSource],
        comm=job.comm,
    )
    return Prepared(model, inversion, dry_run, (physics_of(settings).contrast_parameter,))
