"""Whether the verdict tells the inversions that have failed from those that have worked."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import apart, error, marmousi, overthrust, table
from scipy import ndimage

import parhelm

MODELS = "marmousi", "faulted", "overthrust"


def _true_model(name):
    """Return a model of a few wavelengths, which is inverted in seconds, and its frequencies."""
    if name == "marmousi":
        return parhelm.Model(marmousi().vp[100:400:2, :130:2], 40), (3, 4, 5.3, 7)
    if name == "overthrust":
        return parhelm.Model(overthrust()[0].vp[80:440:2, :130:2], 50), (3, 4.2, 6, 8.5)
    return parhelm.builtin_model(name, (121, 41), 25), (4, 5.5, 7.5, 10)


def _start(true, badness, random):
    """Return the true model smoothed, with its speed off by a seeded trend of about this `badness`."""
    start = parhelm.smooth(true, random.uniform(1, 10) * true.grid.spacing[0])
    bumps = ndimage.gaussian_filter(random.normal(size=true.grid.shape), (25, 12))
    factor = np.exp(badness * (random.choice([-1, 1]) + bumps / abs(bumps).max()))
    is_water = np.logical_and.accumulate(true.vp <= 1500, axis=1)
    return true.replace(vp=np.where(is_water, true.vp, (start.vp * factor).clip(1400, 6900)))


def trial(name, seed, badness, auto):
    """Return the error of a seeded start, that of its result, and the verdict."""
    logging.disable(logging.WARNING)
    true, frequencies = _true_model(name)
    random = np.random.default_rng(seed)
    step, width = true.grid.spacing[0], true.grid.extent[0]
    survey = parhelm.Survey(
        *([(x, step) for x in np.arange(step, width, n * step)] for n in (7, 2))
    )
    survey = survey.select(survey.offsets > 6 * step)
    fine = parhelm.Modelling(stencil="compact", points_per_wavelength=9)
    data = parhelm.forward(true, survey, frequencies, settings=fine)
    data = parhelm.add_noise(data, random.choice([0.02, 0.05, 0.1]), seed)
    start = _start(true, badness, random)
    limits = parhelm.Optimization(vp_bounds=(1400, 7000), freeze_water=True)
    result = parhelm.invert(start, data, optimization=limits, auto=auto)
    return error(start.vp, true.vp), error(result.model.vp, true.vp), result.verdict


def starts() -> str:
    """The verdict over seeded starts.

    Pieces of Marmousi2 and the Overthrust, and the built-in faulted model, have four frequencies from a
    grid twice as fine, with 2 to 10% noise. Each of 20 starts is the true model smoothed, with its speeds
    off by up to a factor of 1 to 2.2. It is inverted with `-auto`, and with default options; both have
    bounds and frozen water. The verdict's limits were chosen on other seeds of these models, and with the
    salt and the elastic case of `-auto` in view. It should flag every run that ends worse than it began,
    and none that halves its error.
    """
    jobs = [
        (MODELS[seed % 3], seed, badness, auto)
        for auto in (True, False)
        for seed, badness in enumerate(np.linspace(0, 0.4**0.5, 20) ** 2)
    ]
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda job: apart(trial, *job).result, jobs))
    for job, (before, after, verdict) in zip(jobs, runs, strict=True):
        print(
            *job, f"{before:.1%} to {after:.1%}", verdict.findings[1], str(verdict)[:40], sep="; "
        )
    rows = []
    for name, part in ("`-auto`", runs[:20]), ("default", runs[20:]):
        ratios = np.array([after / before for before, after, _ in part])
        are_flagged = np.array([not verdict.passed for *_, verdict in part])
        kinds = ratios <= 0.5, (ratios > 0.5) & (ratios <= 1), ratios > 1
        rows.append([name, *(f"{are_flagged[kind].sum()} of {kind.sum()}" for kind in kinds)])
    return table("options | flagged: error halved | less improved | worse", rows)


SECTIONS = (starts,)
