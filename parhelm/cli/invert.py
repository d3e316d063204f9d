"""`parhelm invert`."""

import importlib

from parhelm.cli import inputs
from parhelm.cli.inputs import SourceSignal
from parhelm.cli.inversions.prepared import Invert, Prepared
from parhelm.cli.inversions.table import METHODS
from parhelm.cli.job import Job, LongRun, Target, require_samples
from parhelm.core.errors import InputError, Stopped
from parhelm.io.formats.choice import holds_every_parameter
from parhelm.modelling.plan import Modelling

_MODULES = {name: importlib.import_module(module) for name, module in METHODS.items()}
_GROUPS = {name: module.GROUPS for name, module in _MODULES.items()}
OPTIONS = (
    *inputs.MODEL_OPTIONS,
    *inputs.DATA_OPTIONS,
    Target,
    Invert,
    SourceSignal,
    *dict.fromkeys(group for groups in _GROUPS.values() for group in groups),
    Modelling,
    LongRun,
)
FIRST_IN_HELP = (Invert,)


def refuse_other_methods(job: Job) -> None:
    """Refuse the options that only another -method reads."""
    method = job[Invert].method
    job.refuse_other_methods(method, _GROUPS)
    if hasattr(_MODULES[method], "refuse_wave_options"):
        _MODULES[method].refuse_wave_options(job)


def run(job: Job) -> None:
    """Write the recovered model, with its history."""
    output = job.output("model")
    method = job[Invert].method
    prepared: Prepared = _MODULES[method].prepare(job)
    require_samples(output, "model", 0, prepared.model.grid.shape[-1])
    if not holds_every_parameter(output) and len(prepared.changed) > 1:
        together = " and ".join(prepared.changed)
        raise InputError(f"this format cannot hold {together} together; end -output in .h5")
    if job[LongRun].dry_run:
        return job.show(prepared.dry_run())
    write_beside = prepared.write_beside or (lambda: None)
    with job.resumable(output) as checkpoint:
        try:
            result = prepared.invert(checkpoint=checkpoint)
        except Stopped:
            write_beside()
            raise
        write_beside()
        job.write(output, result, prepared.changed[0])
