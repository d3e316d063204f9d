"""`parhelm forward`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parhelm.cli.inputs import (
    MODEL_OPTIONS,
    Frequencies,
    Geometry,
    SourceSignal,
    divided_model,
    load_reflectivity,
    load_survey,
    load_wavelet,
    trace_format,
)
from parhelm.cli.job import Job, LongRun, Target, require_samples
from parhelm.cli.placement import placed
from parhelm.core.data import Data, frequency_array
from parhelm.core.errors import InputError
from parhelm.core.model import Image, Model
from parhelm.core.noise import Signal, add_noise
from parhelm.core.survey import Survey
from parhelm.core.wavelets import TabulatedWavelet, Wavelet
from parhelm.io.contents import native_kind
from parhelm.io.datasets import open_data
from parhelm.io.formats.choice import output_format
from parhelm.io.trace_format import TraceFormat
from parhelm.modelling.forward import forward, forward_on_ranks, forward_workload
from parhelm.modelling.plan import Modelling, Plan
from parhelm.modelling.rays import Kirchhoff, kirchhoff_records
from parhelm.modelling.synthesis import Recording, Synthesis, forward_records
from parhelm.modelling.workload import DataBytes
from parhelm.runtime.options import Settings, option

IN_OUTPUT = "output"


@dataclass(frozen=True, kw_only=True)
class Forward(Settings):
    """What is modelled, and kept."""

    method: str = option(
        "fd", "how the data are modelled", choices=("fd", "integral", "born", "kirchhoff")
    )
    reflectivity: Path | None = option(
        None, "r = δvp/vp on the model's nodes, for born and kirchhoff"
    )
    wavefields: str | None = option(
        None,
        "keep the fields at the model's nodes: in the output, or in FILE",
        unit="FILE",
        bare=IN_OUTPUT,
    )
    noise: float = option(
        0.0, "add Gaussian noise of this norm, relative to the signal's", at_least=0
    )
    seed: int = option(0, "of the noise", at_least=0)


OPTIONS = (
    *MODEL_OPTIONS,
    Geometry,
    Frequencies,
    Target,
    SourceSignal,
    Forward,
    Recording,
    Kirchhoff,
    Modelling,
    LongRun,
    TraceFormat,
)
FIRST_IN_HELP = Forward, SourceSignal, Recording


def refuse_other_methods(job: Job) -> None:
    """Refuse the options that only another -method reads."""
    is_rays = job[Forward].method == "kirchhoff"
    job.refuse_other_methods(
        "kirchhoff" if is_rays else "fd",
        {"fd": (Modelling, LongRun, Frequencies), "kirchhoff": (Kirchhoff,)},
    )


def run(job: Job) -> None:
    """Write data, or records."""
    is_rays = job[Forward].method == "kirchhoff"
    in_time = is_rays or job[Recording] != Recording()
    output = job.output("records" if in_time else "data")
    model = divided_model(job)
    survey, wavelet, template = job.read(lambda: _load(job, model))
    model, survey = placed(job, model, survey)
    job.say(f"model {model.grid}; {survey}")
    forward_options = job[Forward]
    r = None
    if forward_options.method in ("born", "kirchhoff"):
        r = load_reflectivity(
            job, job.required("reflectivity", forward_options.reflectivity), model
        )
    else:
        job.refuse(["reflectivity"], "is for -method born or kirchhoff")
    if is_rays:
        assert r is not None
        _rays(job, output, model, survey, wavelet, r)
    elif in_time:
        _records(job, output, model, survey, wavelet, r)
    else:
        _data(job, output, model, survey, wavelet, r, template)


def _modelling(job: Job) -> Modelling:
    settings = job[Modelling]
    return replace(settings, operator="integral") if job[Forward].method == "integral" else settings


def _write(job: Job, output: Path, result: Signal) -> None:
    forward_options = job[Forward]
    job.write(
        output,
        add_noise(result, forward_options.noise, forward_options.seed)
        if forward_options.noise
        else result,
    )


def _load(job: Job, model: Model) -> tuple[Survey, Wavelet | None, Data | None]:
    wavelet = load_wavelet(job)
    path = job[Geometry].survey
    survey = job.required(
        "survey, or -sources and -receivers", load_survey(job, trace_format(job, model))
    )
    return survey, wavelet, _template(path) if path and native_kind(path) == "data" else None


def _template(path: Path) -> Data:
    """Return the frequencies, the wavelet and the damping of a data file, with one of its traces."""
    data = open_data(path)
    is_first = np.zeros(data.shape[1], bool)
    is_first[0] = True
    return data.select(traces=is_first)


def _data(
    job: Job,
    output: Path,
    model: Model,
    survey: Survey,
    wavelet: Wavelet | None,
    reflectivity: Image | None,
    template: Data | None,
) -> None:
    forward_options = job[Forward]
    listed = job[Frequencies].frequencies
    if template is not None and template.damping:
        raise InputError(
            "-survey holds damped data, which forward does not model; convert it to a plain survey"
        )
    frequencies = frequency_array(
        template.frequencies
        if template and not listed
        else job.required("frequencies, or -record_length and -dt", listed)
    )
    if (
        wavelet is None
        and template
        and template.wavelet is not None
        and (template.wavelet != 1).any()
    ):
        wavelet = TabulatedWavelet(template.frequencies, template.wavelet)
    fields = None
    if forward_options.wavefields is not None:
        fields = (
            output
            if forward_options.wavefields == IN_OUTPUT
            else job.output("fields", Path(forward_options.wavefields))
        )
    together = fields is not None and fields.resolve() == output.resolve()
    if together and forward_options.noise:
        raise InputError("with -noise, give -wavefields a file of its own")
    gathers = fields is not None or forward_options.noise > 0
    workload = forward_workload(fields is not None, reflectivity is not None, gathers=gathers)
    if forward_options.noise:  # The noise has two parts, and is added to a copy.
        workload = replace(workload, data=workload.data + DataBytes(whole=32))
    if job[LongRun].dry_run or forward_options.noise or not gathers:
        plan = Plan(model, survey, frequencies, _modelling(job), job.comm, workload)
    if job[LongRun].dry_run:
        return job.show(plan.report())
    with job.resumable(output) as checkpoint:
        if not gathers:
            return job.write(
                output, forward_on_ranks(plan, survey, wavelet, reflectivity, checkpoint)
            )
        data = forward(
            model,
            survey,
            frequencies,
            wavelet=wavelet,
            reflectivity=reflectivity,
            settings=_modelling(job),
            wavefields=fields,
            options=job.options,
            checkpoint=checkpoint,
            comm=job.comm,
        )
        if fields is not None:
            job.say(f"wrote {fields}")
        if not together:
            _write(job, output, data)


def _rays(
    job: Job,
    output: Path,
    model: Model,
    survey: Survey,
    wavelet: Wavelet | None,
    reflectivity: Image,
) -> None:
    job.refuse(["wavefields"], "is not for rays; use -method born")
    recording = job[Recording]
    require_samples(output, "records", recording.dt or 0, len(recording.times()))
    records = kirchhoff_records(
        model,
        survey,
        recording,
        reflectivity,
        wavelet=wavelet,
        settings=job[Kirchhoff],
        comm=job.comm,
    )
    _write(job, output, records)


def _records(
    job: Job,
    output: Path,
    model: Model,
    survey: Survey,
    wavelet: Wavelet | None,
    reflectivity: Image | None,
) -> None:
    recording = job[Recording]
    job.refuse(
        ["frequencies"], "is not for records, whose band follows the wavelet and -max_frequency"
    )
    job.refuse(["wavefields"], "is not for records; give -snapshots")
    synthesis = Synthesis(wavelet, recording)
    name = output_format(output, "records")
    require_samples(output, "records", recording.dt or 0, len(synthesis.times))
    beside = None
    if recording.snapshots and name != "hdf5":
        beside = job.output("data", output.with_suffix(".snapshots.h5"))
    if job[LongRun].dry_run:
        return job.show(
            synthesis.plan(
                model, survey, _modelling(job), job.comm, reflectivity is not None
            ).report()
        )
    job.say(
        f"{len(synthesis.frequencies)} frequencies up to {synthesis.frequencies[-1].real:.4g} Hz"
    )
    with job.resumable(output) as checkpoint:
        records = forward_records(
            model,
            survey,
            recording,
            wavelet=wavelet,
            reflectivity=reflectivity,
            settings=_modelling(job),
            checkpoint=checkpoint,
            divide_snapshots=True,
            comm=job.comm,
        )
        if beside is not None and records.snapshots is not None:
            job.write(beside, records.snapshots)
        _write(job, output, records)
