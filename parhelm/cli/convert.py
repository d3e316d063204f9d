"""`parhelm convert`."""

from dataclasses import dataclass
from pathlib import Path

from parhelm.cli import inputs
from parhelm.cli.inputs import DataFile, Frequencies, ModelFiles
from parhelm.cli.job import Job, Target
from parhelm.cli.surfaces import read_with_surface, with_given_surface
from parhelm.core.components import MOTIONS, checked_components
from parhelm.core.data import SOURCE_TYPES, Data
from parhelm.core.errors import InputError, concerning
from parhelm.core.model import Image, Model
from parhelm.core.parameters import PARAMETERS
from parhelm.io.contents import extras, read_wavefields
from parhelm.io.datasets import holds_data
from parhelm.io.file_lists import files_text
from parhelm.io.formats.choice import holds_every_parameter
from parhelm.io.labelled import OnGrid
from parhelm.io.trace_format import TraceFormat
from parhelm.io.wavefields import OTHER_ENDINGS
from parhelm.io.writing import Content, write
from parhelm.runtime.collective import on_root
from parhelm.runtime.options import Settings, option
from parhelm.runtime.progress import log


@dataclass(frozen=True, kw_only=True)
class Convert(Settings):
    """What is written."""

    parameter: str = option(
        "vp", "the one to write, in a format that holds only one", choices=PARAMETERS
    )
    components: str | None = option(
        None, "those to write; or the one that files which name none hold", unit="p,x,y,z"
    )
    receiver_type: str | None = option(
        None, "what the receivers measured, as a label: no sample changes", choices=MOTIONS
    )
    source_type: str | None = option(None, "likewise, the kind of source", choices=SOURCE_TYPES)


OPTIONS = *inputs.MODEL_OPTIONS, *inputs.DATA_OPTIONS, Target, Convert


def run(job: Job) -> None:
    """Write -model, -data or the survey in the format of -output."""
    model = job[ModelFiles].model
    data = job[DataFile].data
    if model and data:
        raise InputError("convert takes either -model or -data")
    source = model or data
    if source and job.read(lambda: _asks_for_fields(job, source)):
        kind = "fields"
    elif model:
        kind = "model"
    elif data:
        kind = (
            "data"
            if job[Frequencies].frequencies or job.read(lambda: holds_data(data))
            else "records"
        )
    else:
        kind = "survey"
    output = job.output(kind)
    parameter = job[Convert].parameter

    def convert() -> None:
        content = _content(job, kind)
        if (
            isinstance(content, Model)
            and not holds_every_parameter(output)
            and len(content.parameters) > 1
        ):
            log.warning(f"this format holds only {parameter}; write the others with -parameter")
        write(output, content, parameter=parameter, options=job.options)

    on_root(job.comm, convert)  # Records stream from file to file, so one rank does it all.
    job.say(f"wrote {output}")


def _asks_for_fields(job: Job, source: Path) -> bool:
    """Return whether the output is for arrays on a grid, and the input holds wavefields or snapshots."""
    output = job.required("output", job[Target].output)
    return output.suffix.lower() in OTHER_ENDINGS and bool(extras(source))


def _labelled(job: Job, data: Data) -> Data:
    """Return the data of -components, under the labels of -receiver_type and -source_type."""
    conversion = job[Convert]
    with concerning(files_text(job.files("data"))):
        if wanted := checked_components(conversion.components, data.survey.ndim):
            data = data.of_components(wanted)
    data.receiver_type = conversion.receiver_type or data.receiver_type
    data.source_type = conversion.source_type or data.source_type
    return data


def _content(job: Job, kind: str) -> Content:
    files = job[ModelFiles]
    headers = job[TraceFormat]
    conversion = job[Convert]
    if kind == "fields":
        return read_wavefields(files.model or job.files("data")[0])
    if kind in ("survey", "model"):
        job.refuse(
            ["components", "receiver_type", "source_type", "stations", "stack_repeats"],
            "is for -data",
        )
    if kind == "survey":
        survey = inputs.load_survey(job, headers, job[DataFile])
        return job.required("model, -data, -survey, or -sources and -receivers", survey)
    if kind == "data":
        return _labelled(job, inputs.load_data(job, headers, conversion.components))
    if kind == "records":
        job.refuse(
            inputs.conditioning_options(), "acts as records are transformed; give -frequencies"
        )
        stream = inputs.load_records(job, headers, components=conversion.components)
        if conversion.components:
            stream.keep_components(conversion.components)
        stream.receiver_type = conversion.receiver_type or stream.receiver_type
        stream.source_type = conversion.source_type or stream.source_type
        if not stream.dt:
            log.warning("the file gives no sample interval, so dt is stored as 0; -dt supplies it")
        return stream
    if files.parameters() or files.model_defaults:
        return with_given_surface(job, inputs.load_model(job))
    content = read_with_surface(job, job.required("model", files.model), "model")
    if not isinstance(content, OnGrid):
        raise InputError(f"{files.model} holds no model or image; convert it with -data or -survey")
    if isinstance(content, Image):
        log.info("the values have both signs, so they are an image and not a model")
    return content
