"""`parhelm info`."""

from dataclasses import dataclass
from pathlib import Path

from parhelm.cli import inputs
from parhelm.cli.inputs import DataFile, Geometry, ModelFiles
from parhelm.cli.job import Job
from parhelm.io import contents
from parhelm.io.gridded import ModelFormat
from parhelm.io.segy_records import TraceFormat
from parhelm.io.summary import provenance, summary
from parhelm.runtime.options import Settings, option
from parhelm.runtime.petsc import require_complex
from parhelm.runtime.stack import stack


@dataclass(frozen=True, kw_only=True)
class Info(Settings):
    """What is summarised."""

    file: Path | None = option(None, "any file; `info FILE` is short for this")


OPTIONS = Info, *inputs.MODEL_OPTIONS, DataFile, Geometry, TraceFormat


def run(job: Job) -> None:
    """Print a summary of each file given, or of the installed stack."""
    lines = job.read(lambda: _summaries(job))
    job.show(lines or stack(job.comm))
    if not lines:
        require_complex()


def _summaries(job: Job) -> list[str]:
    headers, lines = job[TraceFormat], []
    files = {"": job[Info].file, "model": job[ModelFiles].model, "data": job[DataFile].data}
    for role, path in files.items():
        if path is not None:
            if role == "data" and contents.native_kind(path) in (None, "records"):
                described = summary(inputs.load_records(job, headers))
            else:
                described = summary(contents.read_any(path, job[ModelFormat], headers, role))
            lines += [
                f"{path}: {described[0]}",
                *(f"  {line}" for line in described[1:] + provenance(path)),
            ]
    if (survey := inputs.load_survey(job, headers)) is not None:
        lines += summary(survey)
    return lines
