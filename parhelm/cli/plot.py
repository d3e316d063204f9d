"""`parhelm plot`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from parhelm.cli import inputs
from parhelm.cli.inputs import DataFile, Geometry, ModelFiles
from parhelm.cli.job import Job, Target
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.records import Snapshots
from parhelm.core.results import Inversion, Spectrum, Wavefield
from parhelm.core.survey import Survey
from parhelm.io import contents
from parhelm.io.datasets import read_survey
from parhelm.io.gridded import ModelFormat
from parhelm.io.segy_records import TraceFormat
from parhelm.io.writing import Content, OnGrid
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.plotting.canvas import View, require_picture, save_figure
from parhelm.plotting.plot import plot
from parhelm.runtime.collective import on_root
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class Plot(Settings):
    """What is drawn."""

    file: Path | None = option(None, "any file; `plot FILE` is short for this")
    reference: Path | None = option(None, "the true model, or the observed data, to compare with")
    start: Path | None = option(None, "the starting model, to show beside the result")


OPTIONS = Plot, Target, View, *inputs.MODEL_OPTIONS, DataFile, Geometry, TraceFormat


def run(job: Job) -> None:
    """Draw a file."""
    output = job.output(None)
    require_picture(output)
    on_root(job.comm, lambda: _draw(job, output))
    job.say(f"wrote {output}")


def _draw(job: Job, output: Path) -> None:
    own, model, data = job[Plot], job[ModelFiles].model, job[DataFile].data
    path = own.file or model or data
    if path is None:
        alone = job.required("model, -data or -survey", inputs.load_survey(job, job[TraceFormat]))
        return save_figure(output, plot(alone, job[View]))
    content = _content(job, path, "" if own.file else "model" if model else "data")
    on_grid = isinstance(content, OnGrid | Wavefield | Snapshots)
    reference = None
    if own.reference is not None:
        reference = contents.read_any(
            own.reference, job[ModelFormat], job[TraceFormat], "model" if on_grid else "data"
        )
        if isinstance(content, Data) and not isinstance(
            reference, OnGrid | Data | Survey | Snapshots | Spectrum
        ):
            reference = to_frequencies(
                reference, content.frequencies, Conditioning(damping=content.damping)
            )
    start = inputs.load_model(job, own.start) if own.start else None
    survey = _overlay(job, content, data if data != path else None) if on_grid else None
    save_figure(output, plot(content, job[View], reference=reference, start=start, survey=survey))


def _content(job: Job, path: Path, role: str) -> Content | Wavefield:
    view, files, held = job[View], job[ModelFiles], contents.extras(path)
    if view.show == "snapshots" or (
        view.show is None and "snapshots" in held and not job[Plot].reference
    ):
        return contents.read_snapshots(path)
    if view.show == "wavefield" or (
        view.show is None and "wavefields" in held and not job[Plot].reference
    ):
        return contents.read_wavefield(path, view.frequency, view.source or 0)
    if role == "model" and (files.rho or files.q or files.vs):
        return inputs.load_model(job)
    if role == "data" and contents.native_kind(path) in (None, "records"):
        return inputs.load_records(job, job[TraceFormat])
    return contents.read_any(path, job[ModelFormat], job[TraceFormat], role)


def _overlay(job: Job, content: Content | Wavefield, data: Path | None) -> Survey | None:
    """Return the survey to draw over a model: that of the geometry options, or else of `data`."""
    model = content.model if isinstance(content, Inversion) else content
    headers = inputs.trace_format(job, model if isinstance(model, Model) else None)
    headers = dataclasses.replace(headers, dimensions=getattr(model, "grid").ndim)  # noqa: B009
    survey = inputs.load_survey(job, headers) or (read_survey(data, headers) if data else None)
    if survey is None and job[View].show == "survey":
        raise InputError("-show survey needs -survey, -data, or -sources and -receivers")
    if survey is not None:
        survey.require_located()
    return survey
