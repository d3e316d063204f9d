"""`parhelm plot`.

FILE, or else -model, -data, -picks or the survey, is drawn. Beside data or records in FILE, -data
holds the observed ones. The options that read traces describe -data, or FILE if there is no -data.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from parhelm.cli import inputs
from parhelm.cli.inputs import DataFile, Geometry, ModelFiles
from parhelm.cli.inversions.traveltime import PicksFile
from parhelm.cli.job import Job, Target
from parhelm.cli.surfaces import read_with_surface, with_given_surface
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.picks import Picks
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion, Wavefield
from parhelm.core.survey import Survey
from parhelm.io import contents
from parhelm.io.datasets import read_survey
from parhelm.io.gridded import ModelFormat
from parhelm.io.labelled import OnGrid
from parhelm.io.picks import read_picks
from parhelm.io.surfaces import STATIONS
from parhelm.io.trace_choice import TraceChoice
from parhelm.io.trace_format import TraceFormat
from parhelm.io.writing import Content
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.plotting import choice
from parhelm.plotting.animation import ANIMATION_FORMAT, animate, save_animation
from parhelm.plotting.canvas import View, require_picture, save_figure
from parhelm.plotting.components import Traces
from parhelm.plotting.conditioned import Conditioned
from parhelm.plotting.plot import Drawable, NotTraces, plot
from parhelm.runtime.collective import on_root
from parhelm.runtime.options import Settings, declarations, option


@dataclass(frozen=True, kw_only=True)
class Plot(Settings):
    """What is drawn."""

    file: Path | None = option(
        None, "any file; `plot FILE` is short for this. Traces are compared with any -data"
    )
    reference: Path | None = option(None, "the true model, or the observed data, to compare with")
    start: Path | None = option(None, "the starting model, to show beside the result")


OPTIONS = (
    Plot, Target, View, PicksFile, *inputs.MODEL_OPTIONS, DataFile, Geometry, TraceFormat,
    Conditioning,
)  # fmt: skip
TRACE_OPTIONS = [declared.name for declared in declarations(TraceChoice)] + ["stations"]


def run(job: Job) -> None:
    """Draw a file."""
    output = job.output(None)
    if output.suffix.lower() != ANIMATION_FORMAT:
        require_picture(output)
    on_root(job.comm, lambda: _draw(job, output))
    job.say(f"wrote {output}")


def _draw(job: Job, output: Path) -> None:
    if job[PicksFile].picks is None:
        job.refuse(["pick_delay"], "needs -picks; -delay moves the records")
    content = _content(job)
    picture = choice.picture_name(content, job[View])
    view = _view(job, picture)
    start = inputs.load_model(job, job[Plot].start) if job[Plot].start else None
    survey = reference = picks = None
    if isinstance(content, NotTraces):
        job.refuse(inputs.conditioning_options(), f"acts on records, not on {picture}")
        reference = _reference(job, job[TraceFormat], "model")
        if isinstance(content, OnGrid | Wavefield | Snapshots):
            survey = _overlay(job, content, picture)
    else:
        content, reference = _conditioned(job, content, _observed(job, content))
        if picture in choice.GATHERS:
            # -shots counts the records' shots, and the picks follow those by position.
            stations = TraceChoice(channels=job[DataFile].channels)
            picks = _picks(job, _headers(job, content.survey), stations)
    gives_stations = job[ModelFiles].surface == STATIONS
    if picture not in choice.GATHERS and not (isinstance(content, Picks) or gives_stations):
        other = "a result, which holds its own" if picture == "-show picks" else picture
        job.refuse(["picks"], f"is drawn alone or over a gather, not with {other}")
    if output.suffix.lower() == ANIMATION_FORMAT:
        job.refuse(["reference", "profiles"], "is not for an animation")
        return save_animation(output, animate(content, view, start=start, survey=survey))  # type: ignore[arg-type]
    figure = plot(content, view, reference=reference, start=start, survey=survey, picks=picks)
    save_figure(output, figure)


def _view(job: Job, picture: str) -> View:
    """Refuse typed options that the picture does not read. An options file's are passed over."""
    unread = choice.unread_options(picture)
    for name in unread:
        job.refuse([name], choice.unread_reason(name, picture))
    return dataclasses.replace(job[View], **unread)


def _content(job: Job) -> Drawable:
    """Return what is drawn."""
    plot_options = job[Plot]
    view = job[View]
    files = job[ModelFiles]
    headers = job[TraceFormat]
    data = job[DataFile].data
    model = None if data and view.show in choice.OF_TRACES else files.model
    path = plot_options.file or model or data
    wants_picks = path is None or (view.show == "picks" and not plot_options.file)
    if wants_picks and (picks := _picks(job, headers, job[DataFile])) is not None:
        return picks
    if path is None:
        return job.required("model, -data, -picks or -survey", inputs.load_survey(job, headers))
    role = "" if plot_options.file else "model" if model else "data"
    held = {} if plot_options.reference or (plot_options.file and data) else contents.extras(path)
    if view.show == "snapshots" or (view.show is None and "snapshots" in held):
        return with_given_surface(job, contents.read_snapshots(path))
    if view.show == "wavefield" or (view.show is None and "wavefields" in held):
        field = contents.read_wavefield(path, view.frequency, view.source or 0)
        return with_given_surface(job, field)
    if role == "model" and files.parameters():
        return with_given_surface(job, inputs.load_model(job))
    if role == "data" and contents.native_kind(path) in (None, "records", "data"):
        return inputs.load_data_or_records(job, headers)
    if plot_options.file and not data and _holds_traces(job, path):
        return inputs.load_data_or_records(job, headers, "file")
    if len(job.files("file")) > 1:
        raise InputError("plot draws one file, or the files of one survey under -data")
    return read_with_surface(job, path, role)


def _holds_traces(job: Job, path: Path) -> bool:
    if (kind := contents.native_kind(path)) is not None:
        return kind in ("records", "data")
    return contents.looks_like_records(path, job[ModelFormat], job[TraceFormat])


def _headers(job: Job, survey: Survey) -> TraceFormat:
    """Return how to read positions that are to be paired with those of `survey`."""
    headers = job[TraceFormat]
    return headers.for_model(survey.ndim if survey.is_located else None, survey.frame)


def _picks(job: Job, headers: TraceFormat, chosen: TraceChoice) -> Picks | None:
    path = job[PicksFile].picks
    if path is None:
        return None
    return read_picks(
        path,
        headers,
        choice=chosen,
        delay=job[PicksFile].pick_delay,
        **inputs.given_positions(job, headers),
    )


def _reference(job: Job, headers: TraceFormat, role: str) -> Content | None:
    path = job[Plot].reference
    surface = inputs.surface_of_others(job)
    return contents.read_any(path, job[ModelFormat], headers, role, surface) if path else None


def _observed(job: Job, content: Traces) -> Content | None:
    """Return what data or records are compared with: -reference, or else the -data beside FILE."""
    headers = _headers(job, content.survey)
    if not (job[Plot].file and job[DataFile].data):
        return _reference(job, headers, "data")
    if job[Plot].reference:
        job.refuse(["data"], "names the observed traces, as -reference does; give one of them")
        return _reference(job, headers, "data")
    return inputs.load_data_or_records(job, headers)


def _conditioned(
    job: Job, content: Traces, observed: Content | None
) -> tuple[Traces, Content | None]:
    """Return both under the mutes and damping. -to_2d corrects only the observed one of a pair."""
    conditioning = job[Conditioning]
    if isinstance(observed, NotTraces) or conditioning == Conditioning():
        return content, observed
    if isinstance(content, Data) and isinstance(observed, Data | None):
        job.refuse(inputs.conditioning_options(), "acts on records, but these are frequency data")
        return content, observed
    if isinstance(content, Data):
        assert not isinstance(observed, Data | None)
        if conditioning.damping != content.damping:
            job.refuse(
                ["damping"], f"differs from the data's own {content.damping:g}; leave it out"
            )
        conditioning = dataclasses.replace(conditioning, damping=content.damping)
        return content, to_frequencies(observed, content.frequencies, conditioning)
    if observed is None:
        return Conditioned(content, conditioning), None
    if not isinstance(observed, Data):
        observed = Conditioned(observed, conditioning)
    uncorrected = dataclasses.replace(conditioning, to_2d=None, to_2d_velocity=None)
    return Conditioned(content, uncorrected), observed


def _overlay(job: Job, content: OnGrid | Wavefield | Snapshots, picture: str) -> Survey | None:
    """Return the survey to draw over a model: that of the geometry options, or else of -data."""
    if job[View].show in choice.OF_TRACES:
        names = "data", "survey", "sources", "receivers", *TRACE_OPTIONS
        job.refuse(names, f"is not used: {picture} of a result draws what the result holds")
        return None
    model = content.model if isinstance(content, Inversion) else content
    headers = job[TraceFormat].for_model(model.grid.ndim, model.grid.frame)
    headers = dataclasses.replace(headers, dimensions=model.grid.ndim)
    files = job.files("data") if job[Plot].file or job[ModelFiles].model else []
    survey: Survey | None
    if files and any(map(job.was_given, TRACE_OPTIONS)):
        survey = inputs.load_data_or_records(job, headers).survey
    else:
        job.refuse(TRACE_OPTIONS, "describes the traces of -data; give that too")
        survey = inputs.load_survey(job, headers) or (
            read_survey(files, headers) if files else None
        )
    if survey is None and job[View].show == "survey":
        raise InputError("-show survey needs -survey, -data, or -sources and -receivers")
    if survey is not None:
        survey.require_located()
    return survey
