"""`parhelm invert -auto`: reading a sample of the data, choosing from it, and writing the choices down."""

import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from parhelm.cli import inputs
from parhelm.cli.input_options import DataFile, Frequencies, ModelFiles
from parhelm.cli.inversions.staging import Staging, chosen_frequencies, stage_data
from parhelm.cli.job import Job, LongRun, Target
from parhelm.cli.placement import placed
from parhelm.core.data import Data
from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.records import collect
from parhelm.core.survey import Survey
from parhelm.inversion.auto import band
from parhelm.inversion.auto.choices import Choices
from parhelm.inversion.auto.choose import Chooser, bar_unsuitable
from parhelm.inversion.auto.gathers import sample_mask
from parhelm.inversion.auto.setting import Setting
from parhelm.inversion.auto.updates import soil_defaults
from parhelm.inversion.methods.optimization import Optimization
from parhelm.inversion.misfits.fitting import Fitting
from parhelm.io import datasets
from parhelm.io.atomic import atomic_output
from parhelm.io.formats.choice import input_format, output_format
from parhelm.modelling.plan import Modelling
from parhelm.modelling.transform import Conditioning, to_frequencies
from parhelm.runtime.collective import on_root
from parhelm.runtime.divided_model import divide
from parhelm.runtime.progress import silence

GROUPS = Optimization, Fitting, Modelling, Staging, Conditioning, DataFile, Frequencies, ModelFiles
NOT_REPEATED = "auto", "resume", "max_time", "dry_run"


def choose_options(job: Job, model: Model) -> tuple[Model, Callable[[], None]]:
    """Give a `job` every option that it lacks. Collective.

    Return its start with any values that adds, and a function that writes the options file.
    """
    output = job.required("output", job[Target].output)
    path = job.output(None, output.with_suffix(".auto.opts"))
    choices = Choices([job[group] for group in GROUPS], job.given_names)
    bar_unsuitable(choices)
    if output_format(output, "model") != "hdf5":
        choices.bar("resolution")
        choices.note("only an -output that ends in .h5 keeps the verdict and the resolution")
    are_records = not job.read(
        lambda: datasets.holds_data(job.required("data", job[DataFile].data))
    )
    with silence():  # The files are read again for the inversion, and their warnings come then.
        if are_records:
            setting, sample = _sample_of_records(job, choices, model)
        else:
            survey, sample = job.read(lambda: _sample_of_data(job, model))
            setting = _setting(job, model, survey)
        inputs.require_fittable(job, sample)
        sample = placed(job, model, sample)[1]
        wavelet = job.read(lambda: inputs.load_wavelet(job))
    if values := soil_defaults(setting):
        text = ",".join(f"{name}={value:g}" for name, value in values.items())
        choices.offer("the start lacks these, and is as slow as soil", model_defaults=text)
        job.adopt(choices.texts)
        model = inputs.with_defaults(job, model)
        with silence():
            setting = _setting(job, model, setting.survey)
    is_real = not job[LongRun].dry_run
    Chooser(choices, setting, sample, wavelet, is_trial=are_records, may_model=is_real).choose()
    job.adopt(choices.texts)
    for choice in choices.made:
        job.say(f"auto: {choice}")
    return model, partial(_write, path, job, choices)


def _setting(job: Job, model: Model, survey: Survey) -> Setting:
    survey.require_located()
    model, survey = placed(job, model, survey)
    survey.require_inside(model.grid)
    return Setting.of(divide(model, job.comm), survey, job[Modelling])


def _sample_of_data(job: Job, model: Model) -> tuple[Survey, Data]:
    data = stage_data(job, model)[0]
    sample = data.select(traces=sample_mask(data.survey))
    sample.values = sample.values  # They are read here, and no longer refer to the whole.
    return data.survey, sample


def _sample_of_records(job: Job, choices: Choices, model: Model) -> tuple[Setting, Data]:
    """Choose the conditioning of the records, and return a few gathers at trial frequencies."""
    headers = inputs.trace_format(job, model)

    def outline() -> tuple[Survey, float, float, bool]:
        stream = inputs.load_records(job, headers)
        if not stream.dt:
            raise InputError("the records do not give their sample interval; give -dt in seconds")
        end = float(np.median(stream.starts)) + stream.dt * stream.samples
        return stream.survey, end, stream.dt, input_format(job.files("data")[0]) == "seg2"

    survey, end, dt, is_field = job.read(outline)
    if end <= 0:
        raise InputError(f"the records end at {end:g} s, before the shot; check -delay")
    setting = _setting(job, model, survey)
    band.choose_conditioning(choices, setting, end, is_field)
    job.adopt(choices.texts)

    def transformed() -> tuple[Survey, Data]:
        stream = inputs.load_records(job, headers)
        if choices.is_open("frequencies", "frequency_range"):
            frequencies = band.trial_frequencies(setting, end, dt)
        else:
            frequencies = chosen_frequencies(job, model, stream.survey)
        conditioning = job[Conditioning]
        sample = collect(stream, np.flatnonzero(sample_mask(stream.survey)))
        if setting.has_surface_waves:  # Their band shows in how they fade, which -to_2d would hide.
            conditioning = replace(conditioning, to_2d=None, to_2d_velocity=None)
        return stream.survey, to_frequencies(sample, frequencies, conditioning)

    survey, sample = job.read(transformed)
    return _setting(job, model, survey), sample


def _write(path: Path, job: Job, choices: Choices) -> None:
    lines = ["# As given.", *job.option_lines(NOT_REPEATED)]
    for choice in choices.made:
        sentence = f"{choice.reason[0].upper()}{choice.reason[1:]}."
        lines += ["", *textwrap.wrap(sentence, 100, initial_indent="# ", subsequent_indent="# ")]
        lines += choice.options()

    def write() -> None:
        with atomic_output(path) as unfinished:
            unfinished.write_text(
                "\n".join(lines) + "\n", encoding="utf-8", errors="surrogateescape"
            )

    on_root(job.comm, write)
    job.say(f"wrote {path}, which repeats this run")
