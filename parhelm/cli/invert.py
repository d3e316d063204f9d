"""`parhelm invert`."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.cli import inputs, traveltime
from parhelm.cli.inputs import DataFile, Frequencies, SourceSignal, TraceWeights
from parhelm.cli.job import Job, LongRun, Target, require_samples
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.results import Inversion
from parhelm.imaging.kirchhoff import KirchhoffImaging
from parhelm.imaging.reflections import Band, prepared
from parhelm.inversion.methods.csi import ContrastSource, contrast_plans, contrast_source_inversion
from parhelm.inversion.methods.fwi import invert
from parhelm.inversion.methods.kirchhoff_velocity import VelocitySearch, kirchhoff_velocity
from parhelm.inversion.methods.stages import Optimization, Stages, stage_frequencies
from parhelm.inversion.methods.tomography import Tomography, tomography, tomography_plan
from parhelm.inversion.misfits.fitting import Fitting, observed_data
from parhelm.inversion.misfits.recorded import fitted_components
from parhelm.io import datasets
from parhelm.io.formats import output_format
from parhelm.io.gridded import ModelFormat
from parhelm.io.models import read_mask, read_model
from parhelm.io.segy_records import TraceFormat
from parhelm.modelling.plan import Modelling
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.runtime.options import Settings, declarations, option

Run = tuple[Callable[..., Inversion], Callable[[], list[str]]]
"""An inversion that waits for its checkpoint, and what gives the lines of its dry run."""


@dataclass(frozen=True, kw_only=True)
class Invert(Settings):
    """What is inverted, and how."""

    method: str = option(
        "fwi",
        "the kind of inversion",
        choices=("fwi", "csi", "tomography", "kirchhoff", "traveltime"),
    )
    mask: Path | None = option(
        None, "shaped like the model: 0 where it is frozen, 1 where it is free"
    )


@dataclass(frozen=True, kw_only=True)
class Staging(Settings):
    """Further inputs of waveform inversion."""

    prior: Path | None = option(None, "the model from which the penalties measure")
    frequency_range: tuple[float, ...] | None = option(
        None,
        "lowest,highest: choose the frequencies from the offsets and the depth",
        unit="Hz",
        above=0,
    )
    stage_damping: tuple[float, ...] | None = option(
        None, "each is a stage at every frequency; needs records", unit="1/s", at_least=0
    )


METHODS: dict[str, tuple[type[Settings], ...]] = {
    "fwi": (Optimization, Fitting, Staging, TraceWeights),
    "csi": (ContrastSource,),
    "tomography": (Tomography, Band),
    "kirchhoff": (VelocitySearch, KirchhoffImaging, TraceWeights),
    "traveltime": traveltime.GROUPS,
}
OPTIONS = (
    *inputs.MODEL_OPTIONS,
    *inputs.DATA_OPTIONS,
    Target,
    Invert,
    SourceSignal,
    *dict.fromkeys(group for groups in METHODS.values() for group in groups),
    Modelling,
    LongRun,
)


def run(job: Job) -> None:
    """Write the recovered model, with its history."""
    output, method = job.output("model"), job[Invert].method
    job.refuse_other_methods(method, METHODS)
    model, (inversion, report) = {
        "fwi": _waveforms,
        "csi": _contrast,
        "tomography": _reflections,
        "kirchhoff": _rays,
        "traveltime": _first_arrivals,
    }[method](job)
    require_samples(output, "model", 0, model.grid.shape[-1])
    changed = job[Fitting].parameters
    if (method, job[Modelling].physics) == ("csi", "elastic"):
        changed = ("rho",)
    elif method == "traveltime":
        changed = ("vp",)
    if output_format(output, "model") != "hdf5" and len(changed) > 1:
        raise InputError(f"only HDF5 holds {' and '.join(changed)} together; end -output in .h5")
    if job[LongRun].dry_run:
        return job.show(report())
    with job.resumable(output) as checkpoint:
        job.write(output, inversion(checkpoint=checkpoint), changed[0])


def _common(job: Job, model: Model) -> dict[str, Any]:
    path, formats = job[Invert].mask, (job[ModelFormat], job[TraceFormat])
    mask = read_mask(path, model.grid, *formats, job.comm) if path else None
    return {"mask": mask, "settings": job[Modelling], "comm": job.comm}


def _stage_data(job: Job, model: Model) -> list[Data]:
    """Read the data at the frequencies that are given or chosen, once for each damping."""
    own, headers = job[Staging], inputs.trace_format(job, model)
    if own.frequency_range is None and own.stage_damping is None:
        return [inputs.load_data(job, headers)]

    def chosen(survey: Any) -> Any:
        if own.frequency_range is None:
            return job.required("frequencies or -frequency_range", job[Frequencies].frequencies)
        job.refuse(["frequencies"], "and -frequency_range exclude each other")
        if len(own.frequency_range) != 2:
            raise InputError("-frequency_range takes lowest,highest in Hz")
        depth = model.grid.origin[-1] + model.grid.extent[-1] - survey.sources[:, -1].min()
        return stage_frequencies(survey, depth, *own.frequency_range)

    if datasets.holds_data(job.required("data", job[DataFile].data)):
        job.refuse(["stage_damping"], "needs records, which it damps before the transform")
        data = inputs.load_data(job, headers)
        nearest = abs(np.log(data.frequencies / chosen(data.survey)[:, None])).argmin(axis=1)
        return [data.select(data.frequencies[np.unique(nearest)])]
    stream, conditioning = inputs.load_records(job, headers), job[Conditioning]
    dampings = own.stage_damping or [conditioning.damping]
    return [
        to_frequencies(stream, chosen(stream.survey), dataclasses.replace(conditioning, damping=d))
        for d in dampings
    ]


def _waveforms(job: Job) -> tuple[Model, Run]:
    model, path, fitting = inputs.divided_model(job), job[Staging].prior, job[Fitting]
    wavelet, sets = job.read(lambda: (inputs.load_wavelet(job), _stage_data(job, model)))
    inputs.require_fittable(job, sets[0])
    job.say(f"model {model.grid}; {sets[0].survey}")
    how, weights = _common(job, model), inputs.load_weights(job)
    prior = (
        read_model(path, job[ModelFormat], headers=job[TraceFormat], comm=job.comm)
        if path
        else None
    )
    how |= {"prior": prior, "optimization": job[Optimization]}

    def report() -> list[str]:
        observed = [
            observed_data(
                fitted_components(data, job[Modelling], job.comm), None, wavelet, fitting, weights
            )
            for data in sets
        ]
        plans = Stages(model, observed, **how).plans
        return plans[-1].report(plans[:-1])

    return model, (
        partial(invert, model, sets, wavelet=wavelet, weights=weights, fitting=fitting, **how),
        report,
    )


def _contrast(job: Job) -> tuple[Model, Run]:
    model, data, wavelet = inputs.load_problem(job)
    how = _common(job, model) | {"wavelet": wavelet, "optimization": job[ContrastSource]}

    def report() -> list[str]:
        plans = contrast_plans(
            model, fitted_components(data, job[Modelling], job.comm), job[Modelling], job.comm
        )
        return plans[-1].report(plans[:-1])

    return model, (partial(contrast_source_inversion, model, data, **how), report)


def _reflections(job: Job) -> tuple[Model, Run]:
    model, data, wavelet = inputs.load_reflections(job)
    data = prepared(data, None, wavelet)
    inversion = partial(
        tomography, model, data, optimization=job[Tomography], **_common(job, model)
    )
    return model, (
        inversion,
        lambda: tomography_plan(model, data, job[Modelling], job.comm).report(),
    )


def _rays(job: Job) -> tuple[Model, Run]:
    job.refuse(
        ["dry_run", "frequencies", *(o.name for o in declarations(Modelling))], "is not for rays"
    )
    model, records, wavelet = inputs.load_traces(job)
    how = _common(job, model) | {
        "settings": job[KirchhoffImaging],
        "optimization": job[VelocitySearch],
    }
    return model, (
        partial(
            kirchhoff_velocity,
            model,
            records,
            wavelet=wavelet,
            weights=inputs.load_weights(job),
            **how,
        ),
        list,
    )


def _first_arrivals(job: Job) -> tuple[Model, Run]:
    return traveltime.first_arrivals(job, job[Invert].mask)
