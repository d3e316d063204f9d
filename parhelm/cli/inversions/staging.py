"""The frequencies and the dampings at which waveform inversion reads its data."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.cli import inputs
from parhelm.cli.inputs import DataFile, Frequencies
from parhelm.cli.job import Job
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.survey import Survey
from parhelm.inversion.methods.bands import stage_frequencies
from parhelm.io import datasets
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.runtime.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class Staging(Settings):
    """Further inputs of waveform inversion."""

    auto: bool = option(
        False,
        "choose from the data every setting that is not given, and write them to OUTPUT.auto.opts",
    )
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


def chosen_frequencies(job: Job, model: Model, survey: Survey) -> Any:
    """Return -frequencies, or those that -frequency_range gives."""
    band = job[Staging].frequency_range
    if band is None:
        return job.required("frequencies or -frequency_range", job[Frequencies].frequencies)
    job.refuse(["frequencies"], "cannot go with -frequency_range; give one of them")
    if len(band) != 2:
        raise InputError("-frequency_range takes lowest,highest in Hz")
    depth = model.grid.origin[-1] + model.grid.extent[-1] - survey.sources[:, -1].min()
    return stage_frequencies(survey, depth, *band)


def stage_data(job: Job, model: Model) -> list[Data]:
    """Read the data at the frequencies that are given or chosen, once for each damping."""
    staging = job[Staging]
    headers = inputs.trace_format(job, model)
    if staging.frequency_range is None and staging.stage_damping is None:
        return [inputs.load_data(job, headers)]
    if datasets.holds_data(job.required("data", job[DataFile].data)):
        job.refuse(["stage_damping"], "needs records, which it damps before the transform")
        data = inputs.load_data(job, headers)
        wanted = chosen_frequencies(job, model, data.survey)
        nearest = abs(np.log(data.frequencies / wanted[:, None])).argmin(axis=1)
        return [data.select(data.frequencies[np.unique(nearest)])]
    stream, conditioning = inputs.load_records(job, headers), job[Conditioning]
    frequencies = chosen_frequencies(job, model, stream.survey)
    return [
        to_frequencies(stream, frequencies, dataclasses.replace(conditioning, damping=damping))
        for damping in staging.stage_damping or [conditioning.damping]
    ]
