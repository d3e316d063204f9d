"""Wang's imaging program."""

import numpy as np
from harness import apart, command, data_folder, error, example, marmousi, peer, table, timed
from scipy.signal import hilbert

import parhelm
from parhelm.imaging.conditions import pass_band

LENS = {
    "lens": "model -options_file options/lens-model.opts -velocities 3000,2000,3000",
    "r": "model -options_file options/lens-model.opts -background lens.h5",
    "born": "forward -options_file options/lens-born.opts",
    "incident": "forward -options_file options/lens-records.opts",
    "scattered": "forward -options_file options/lens-records.opts -method born -reflectivity r.h5",
    "image": "migrate -options_file options/lens-migrate.opts",
    "cutoff": "migrate -options_file options/lens-migrate.opts -source 0 -cutoff",
    "transform": "migrate -options_file options/lens-migrate.opts -source 0 -method transform",
    "isochron": "kernel -options_file options/lens-isochron.opts",
    "kernel": "kernel -options_file options/lens-kernel.opts",
}


def _depths(image, grid, near):
    """Return the depth of the envelope's peak in each column, within 120 m of `near`."""
    z, envelope = (
        grid.coordinates(-1),
        abs(hilbert(image, 4 * image.shape[-1]))[:, : image.shape[-1]],
    )
    peaks = np.argmax(envelope * (abs(z - near) < 120), axis=1)
    above, top, below = (envelope[np.arange(len(peaks)), peaks + step] for step in (-1, 0, 1))
    return z[peaks] + grid.spacing[-1] * (above - below) / (2 * (above - 2 * top + below))


def lens() -> str:
    """The lens model.

    `options/lens-*.opts` on 2 ranks, which leave the pictures of Wang's Figures 11 to 21 in
    `build/benchmarks/lens`. The reflector lies half a cell above 2 km. Its depth is that of the
    envelope's peak in the stack of 13 sources, from x = −1.5 to 1.5 km.
    """
    folder = example("lens")
    seconds = sum(command(f"{line} -output {name}.h5", folder, 2)[0] for name, line in LENS.items())
    views = {name: f"{name}.h5" for name in LENS if name != "born"} | {
        "record": "scattered.h5 -show data",
        "beside": "image.h5 -source 0",
        "above": "image.h5 -source 6",
        "gathers": "image.h5 -show gathers",
    }
    for name, view in views.items():
        command(f"plot {view} -output {name}.png", folder)
    image = parhelm.read_image(folder / "image.h5")
    misses = _depths(image.values[80:321], image.grid, 2000) - 1993.75
    return table(
        "s in all | greatest depth error, m | cell, m", [[seconds, abs(misses).max(), 12.5]]
    )


def kernels() -> str:
    """The transform and the kernels against closed forms.

    In a uniform medium at 2000 m/s, with a 14 Hz Ricker wavelet. The transform's error is that of the
    trace under its source, within 100 m of a thin flat reflector at 500 m, against r under the same
    band. The delay is that of a 1% Gaussian anomaly on the source's side, by cross-correlation.
    """
    model, wavelet = parhelm.builtin_model("uniform", (301, 81), 10), parhelm.Ricker(14)
    x, z = np.meshgrid(*map(model.grid.coordinates, (0, 1)), indexing="ij")
    band, how = np.arange(1, 38, 0.5), {"wavelet": wavelet}
    survey = parhelm.Survey([1500, 0], [(place, 0) for place in range(0, 3001, 20)])
    data = parhelm.forward(model, survey, band, reflectivity=0.1 * (z == 500), **how)
    found = parhelm.migrate(model, data, imaging=parhelm.Imaging(method="transform")).values[
        150, 40:61
    ]
    wavenumbers = 4 * np.pi * band / 2000
    weights = pass_band(wavelet.spectrum(band), 0.1) * np.gradient(wavenumbers) / np.pi
    rows = [
        [
            "transform",
            f"{error(found, np.cos(np.outer(z[0, 40:61] - 500, wavenumbers)) @ weights):.1%}",
        ]
    ]

    envelope = parhelm.isochron(
        model, (1200, 0), (1800, 0), 0.7, envelope=True, frequencies=band, **how
    )
    ellipse = np.sqrt(700**2 - 300**2) * np.sqrt(1 - ((x[100:201, 0] - 1500) / 700) ** 2)
    misses = 10 * (20 + envelope.values[100:201, 20:].argmax(axis=1)) - ellipse
    rows.append(["isochron's peak, from the ellipse", f"{abs(misses).max() / 10:.1f} cells"])

    r, path = (
        0.01 * np.exp(-((x - 1200) ** 2 + (z - 350) ** 2) / 150**2),
        parhelm.Survey((900, 0), (1500, 700)),
    )
    kernel = parhelm.tomography_kernel(
        model, path, (1500, 700), side="source", frequencies=band[::2], **how
    )
    before, after = (
        parhelm.forward(
            model.replace(vp=model.vp * (1 + s * r)),
            path,
            band[::2],
            settings=parhelm.Modelling(grid="model"),
            **how,
        ).values[:, 0]
        for s in (0, 1)
    )
    lags = np.linspace(-3e-3, 3e-3, 6001)
    delay = lags[
        (np.exp(2j * np.pi * np.outer(lags, band[::2])) @ (after * before.conj())).real.argmax()
    ]
    rows.append(["kernel's delay", f"{abs(np.sum(kernel.values * r) / delay - 1):.1%}"])
    return table("what | error", rows)


def _tomography(factor):
    true = parhelm.builtin_model("gradient", (161, 56), 20, velocities=(2000, 2600))
    r, levels = np.zeros(true.vp.shape), np.array([15, 30, 45])
    r[:, levels] = 0.1
    survey = parhelm.Survey(
        [(x, 0) for x in range(200, 3001, 200)], [(x, 0) for x in range(0, 3201, 40)]
    )
    survey, band = survey.select(survey.offsets <= 1600), np.arange(6, 22.1, 0.6)
    data = parhelm.forward(true, survey, band, wavelet=parhelm.Ricker(13), reflectivity=r)
    start = true.replace(vp=factor * true.vp)
    seconds, result = timed(lambda: parhelm.tomography(start, data))
    misses = []
    for name, model in ("before", start), ("after", result.model):
        image = parhelm.migrate(
            model, data, imaging=parhelm.Imaging(method="transform", by_source=True)
        )
        found = [_depths(image.values[30:131], image.grid, depth) - depth for depth in 20 * levels]
        misses.append(float(np.sqrt(np.mean(np.square(found)))))
        parhelm.plot(image, parhelm.View(show="gathers")).savefig(
            example("tomography") / f"{name}{factor}.png"
        )
    shifts = result.history["misfit"]
    return [
        f"{factor - 1:+.0%}",
        len(shifts) - 1,
        seconds,
        *misses,
        f"{1 - misses[1] / misses[0]:.0%}",
        *shifts[[0, -1]],
    ]


def tomography() -> str:
    """Reflection tomography.

    Born data of reflectors at 300, 600 and 900 m in a vertical gradient, from 15 sources, on 2 ranks.
    The depth error is the root mean square of the imaged reflectors', over the middle 2 km. The shift
    is that between neighbouring sources' images: the gathers' slope.
    """
    head = "start | updates | s | depth error before, m | after | removed | shift before, m | after"
    return table(head, [apart(_tomography, factor, ranks=2).result for factor in (1.05, 0.95)])


def _born(frequencies):
    smooth = marmousi("smooth2")
    survey = parhelm.Survey(
        [(x, 40) for x in range(500, 9501, 600)], [(x, 40) for x in range(0, 9980, 40)]
    )
    r = parhelm.reflectivity(marmousi(), smooth)
    return parhelm.forward(smooth, survey, frequencies, wavelet=parhelm.Ricker(5), reflectivity=r)


def _rtm():
    data, smooth = _born([3.0]), marmousi("smooth2")
    parhelm.migrate(smooth, data)
    band = np.arange(0.8, 12.1, 0.2)
    # The time does not depend on what the records hold.
    noise = np.random.default_rng(0).standard_normal((data.values.shape[1], 1250), np.float32)
    records = parhelm.Records(data.survey, noise, 0.004, field="scattered")
    wavelet = parhelm.Ricker(5)
    return timed(lambda: parhelm.migrate(smooth, records, frequencies=band, wavelet=wavelet))[0]


def least_squares() -> str:
    """Least-squares and reverse-time migration of Marmousi2.

    16 sources and 250 receivers in the smooth model, with a 5 Hz Ricker wavelet.
    `options/marmousi-lsrtm.opts` fits Born data at 2 to 12 Hz in steps of 0.5, on 2 ranks. RTM has
    one core, and takes 5 s records up to 12 Hz: 57 frequencies, or Devito's steps at order 8 on the
    model's grid, in single precision. parhelm is charged for transforming the records, sampled at 4 ms.
    Each program has compiled its kernels first.
    """
    folder = example("lsrtm")
    parhelm.write(folder / "born.h5", _born(np.arange(2, 12.1, 0.5)))
    seconds = command("migrate -options_file options/marmousi-lsrtm.opts", folder, 2)[0]
    left = parhelm.read_image(folder / "lsrtm.h5").tables["history"]["residual"][-1]
    ours, theirs = (
        apart(_rtm),
        peer(
            "devito_shots.py",
            "rtm",
            data_folder() / "marmousi2/marmousi_II_smooth2.vp",
            500,
            174,
            20,
            5,
        ),
    )
    rows = [
        ["parhelm", ours.result, 1, ours.peaks[0]],
        [theirs["name"], theirs["seconds"], theirs["seconds"] / ours.result, theirs["peak"]],
    ]
    first = table("LSRTM iterations | s | residual left", [[20, seconds, f"{left:.1%}"]])
    return f"{first}\n\n{table('RTM | s | ratio | peak GB', rows)}"


SECTIONS = lens, kernels, tomography, least_squares
