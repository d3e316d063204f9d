"""Errors of modelled data."""

import numpy as np
from harness import data_folder, error, marmousi, table
from scipy.special import hankel2

import parhelm


def _uniform(shape, points, source, receivers, q=None, **settings) -> float:
    frequency, k = 2000 / points, 2 * np.pi / points * (1 - 0.5j / q if q else 1)
    receivers = receivers[np.linalg.norm(receivers - source, axis=1) > 2 * points]

    def green(at):
        r = np.linalg.norm(receivers - at, axis=1)
        return (
            -0.25j * hankel2(0, k * r) if len(shape) == 2 else np.exp(-1j * k * r) / (4 * np.pi * r)
        )

    exact = green(source) - settings.get("free_surface", 0) * green(np.r_[source[:-1], -source[-1]])
    model, survey = parhelm.Model(np.full(shape, 2000.0), 1, q=q), parhelm.Survey(source, receivers)
    how = parhelm.Modelling(grid="model", **settings)
    return error(parhelm.forward(model, survey, frequency, settings=how).values[0], exact)


def closed_forms() -> str:
    """Accuracy.

    The relative L2 error of the complex data, with no fitted scale, beyond 2 wavelengths from the
    source. Points lie off the nodes. The stencil and boundary are the defaults. The Marmousi2
    reference comes from a separate solver on a 5 m grid.
    """
    random = np.random.default_rng(0)
    square = (201, 201), 4, [10.3, 0.4], random.uniform(0, 200, (2000, 2))
    line = (511, 60), 5, [5.3, 0.6], np.c_[np.linspace(0, 510, 700), np.full(700, 0.3)]
    box = (42, 17, 17), 4, [0.7, 3.3, 2.6], random.uniform(0, 1, (2000, 3)) * [41, 16, 16]
    rows = [
        ("uniform 2D, 50 wavelengths at 4 points", _uniform(*square)),
        ("the same with Q = 70", _uniform(*square, q=70)),
        ("the same under a free surface", _uniform(*square, free_surface=True)),
        ("a surface line of 100 wavelengths at 5 points", _uniform(*line)),
        ("uniform 3D, 10 wavelengths at 4 points", _uniform(*box)),
    ]
    reference = parhelm.read_data(data_folder() / "marmousi2" / "reference.h5")
    data = parhelm.forward(marmousi(), reference.survey, reference.frequencies)
    for frequency, found, exact in zip(
        data.frequencies, data.values, reference.values, strict=True
    ):
        rows.append((f"Marmousi2 at {frequency:g} Hz", error(found, exact)))
    rows.append(("a 2D record in time, 10 wavelengths away", _record()))
    return table("case | error", [(case, f"{value:.2%}") for case, value in rows])


def _record() -> float:
    model, survey = (
        parhelm.Model(np.full((121, 21), 2000.0), 10),
        parhelm.Survey([93, 97], [1093, 97]),
    )
    recording = parhelm.Recording(record_length=0.8, dt=0.002)
    records = parhelm.forward_records(model, survey, recording, wavelet=parhelm.Ricker(20, 0.1))
    arrivals = 0.5 * np.cosh((np.arange(6000) + 0.5) * 1e-3)
    a2 = (np.pi * 20 * (records.times[:, None] - arrivals - 0.1)) ** 2
    return error(
        records.seismograms[0], ((1 - 2 * a2) * np.exp(-a2)).sum(axis=1) * 1e-3 / (2 * np.pi)
    )


def order_four() -> str:
    """Convergence of order 4.

    Wang's Table 4: a 1 km square at 1500 m/s and 30 Hz. The field's error is against the exact one,
    on nodes 2 to 10 wavelengths from a central source. The phase speed's error is measured along an
    axis. The paper's figures are self-convergence; they match the error of the phase speed.
    """
    nodes = np.arange(0, 1001, 10.0)
    points = np.stack(np.meshgrid(nodes[::2], nodes[::2]), axis=-1).reshape(-1, 2)
    points = np.r_[np.c_[nodes[60:], np.full(41, 500)], points]
    r, k = np.linalg.norm(points - 500, axis=1), 2 * np.pi / 50
    kept, rows = (r >= 100) & (r <= 500), []
    survey, exact = parhelm.Survey([500, 500], points[kept]), -0.25j * hankel2(0, k * r[kept])
    for spacing, paper in (10, 141.45e-4), (5, 8.67e-4), (2.5, 0.51e-4), (1.25, 0.03e-4):
        model = parhelm.Model(np.full((round(1000 / spacing) + 1,) * 2, 1500.0), spacing)
        settings = parhelm.Modelling(stencil="4", grid="model", boundary_cells=30)
        found = parhelm.forward(model, survey, 30, settings=settings).values[0]
        lag = np.polyfit(k * r[:41], np.unwrap(np.angle(found / exact)[:41]), 1)[0]
        order = np.log2(rows[-1][1] / error(found, exact)) if rows else ""
        rows.append((round(50 / spacing), error(found, exact), order, abs(lag), paper))
    return table("points a wavelength | field error | order | phase speed error | Wang", rows)


SECTIONS = closed_forms, order_four
