"""The cases of `invert -auto`. Each makes its files, if they are not there yet, and returns a `Case`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from elastic import elastic_marmousi
from harness import (
    OVERTHRUST_FREQUENCIES,
    apart,
    data_folder,
    example,
    marmousi,
    overthrust,
    raw_model,
)
from land import RECIPE, SODA, SODA_BAND, gradient_start
from robustness import streamer_records, with_wild_traces

import parhelm

NOISE = 0.02
FINE = parhelm.Modelling(stencil="compact", points_per_wavelength=8)
ELASTIC = parhelm.Modelling(physics="elastic", points_per_wavelength=12)


@dataclass(frozen=True)
class Case:
    """A `folder` with start.h5 and true.h5, the `options` that -auto is given, and any `tuned` runs."""

    folder: Path
    options: str
    tuned: tuple[str, ...] = ()


def _folder(name, true, start, *modelled):
    """Write the models, and the noisy data of a survey, frequencies and settings."""
    folder = example(f"auto-{name}")
    parhelm.write(folder / "true.h5", true)
    parhelm.write(folder / "start.h5", start)
    if modelled and not (folder / "data.h5").exists():
        parhelm.write(folder / "data.h5", apart(_noisy, true, *modelled, ranks=2).result)
    return folder


def _noisy(true, survey, frequencies, settings):
    survey = survey.select(survey.offsets >= 200)
    data = parhelm.add_noise(parhelm.forward(true, survey, frequencies, settings=settings), NOISE)
    data.wavelet = None
    return data


def spread(model, shots, receivers, depth):
    """Return a fixed spread over a model, with these distances between its points."""
    width = model.grid.extent[0]
    return parhelm.Survey(
        *([(x, depth) for x in np.arange(100, width, step)] for step in (shots, receivers))
    )


def linear_start(true, water, top, bottom):
    """Return 1,500 m/s down to the depth of the `water`, and then a line from `top` to `bottom`."""
    z = true.grid.coordinates(1)
    profile = np.where(z <= water, 1500, np.interp(z, (water, z[-1]), (top, bottom)))
    return true.replace(vp=np.tile(profile, (true.grid.shape[0], 1)))


def thrust():
    true, start, survey = overthrust()
    folder = _folder("overthrust", true, start, survey, OVERTHRUST_FREQUENCIES, FINE)
    tuned = "-options_file options/overthrust-invert.opts -data data.h5"
    return Case(folder, "-data data.h5 -vp_bounds 2000,7000", (tuned,))


def streamer(name="shots"):
    folder = _folder(name, marmousi(), marmousi("smooth2"))
    records = parhelm.add_noise(streamer_records(), NOISE)
    parhelm.write(folder / "data.sgy", with_wild_traces(records) if name == "wild" else records)
    tuned = "-options_file options/marmousi-streamer.opts -data data.sgy"
    tuned += " -misfit huber" * (name == "wild")
    return Case(folder, "-data data.sgy -vp_bounds 1450,4800", (tuned,))


def wild():
    return streamer("wild")


def flat_start():
    true, frequencies = marmousi(), (4, 4.5, 5, 5.5, 6, 6.5, 7.5, 8.5, 9.5, 11)
    folder = _folder("1d", true, marmousi("start_1D"), spread(true, 300, 80, 40), frequencies, FINE)
    tuned = (
        "-options_file options/marmousi-wri.opts",
        "-options_file options/marmousi-finish.opts -model tuned0.h5",
    )
    return Case(folder, "-data data.h5 -vp_bounds 1450,4800", tuned)


def _salt(name, true):
    frequencies = 1, 1.25, 1.5, 1.8, 2.2, 2.6, 3, 3.5, 4, 5, 6
    start = linear_start(true, 50, 1700, 2700)
    folder = _folder(name, true, start, spread(true, 300, 100, 25), frequencies, FINE)
    return Case(folder, "-data data.h5 -vp_bounds 1450,4500")


def salt():
    return _salt("salt", raw_model("salt/eageSalt_161x601_25m.bin", (601, 161), 25))


def other_salt():
    vp = np.loadtxt(data_folder() / "salt" / "SEGmodel2Dsalt.dat").T
    return _salt("other-salt", parhelm.Model(vp, (13500 / 255, 4200 / 127)))


def soda():
    folder = example("auto-soda")
    gradient_start(folder / "start.h5", -5, 99, 20)
    line = f"{SODA} -channels 1:48"
    physics = (
        "-physics elastic -free_surface -source_type force_z -components z -receiver_type velocity"
    )
    tuned = f"{RECIPE} -model start.h5 {line} -frequencies {','.join(map(str, SODA_BAND))}"
    return Case(folder, f"{line} {physics} -vs_bounds 50,2500 -vp_bounds 100,5000", (tuned,))


def elastic():
    """vp/vs falls with depth from 2 to 1.65, and differs from layer to layer by up to 0.1 about that."""
    true, start = elastic_marmousi("marine"), elastic_marmousi("smooth2")
    trend = np.interp(true.grid.coordinates(1), (440, 3460), (2, 1.65))
    is_solid = true.vs > 0
    true = true.replace(vs=is_solid * true.vp / (trend + 0.1 * np.sin(true.vp / 60)))
    start = start.replace(vs=is_solid * start.vp / trend)
    survey = parhelm.Survey(
        [(x, 40) for x in range(100, 9950, 200)], [(x, 440) for x in range(100, 9950, 80)]
    )
    folder = _folder("elastic", true, start, survey, (2, 3, 4.2, 5.6, 7.2, 9), ELASTIC)
    bounds = "-vp_bounds 1450,4800 -vs_bounds 600,3000"
    tuned = f"-options_file options/marmousi-elastic.opts {bounds}"
    return Case(folder, f"-physics elastic -data data.h5 {bounds}", (tuned,))
