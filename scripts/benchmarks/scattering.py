"""The integral equation, after Eikrem, Nævdal and Jakobsen."""

import sys
from contextlib import suppress

import numpy as np
from harness import ROOT, apart, error, example, raw_model, table, timed

import parhelm
from parhelm.physics.table import serial_operator
from parhelm.runtime.petsc import MPI, petsc_options
from parhelm.solvers.scattering.method import ScatteringMethod

sys.path.append(str(ROOT / "tests"))
OPEN = {"operator": "integral", "background_velocity": 2000}


def _marmousi():
    whole = parhelm.resample(raw_model("marmousi2/vp_351x1701_10m.bin", (1701, 351), 10), 15)
    return parhelm.Model(whole.vp[500:748, 27:108], 15)


def _salt():
    vp = raw_model("salt/eageSalt_161x601_25m.bin", (601, 161), 25).vp
    return parhelm.Model(vp[np.arange(700) * 601 // 700][:, np.arange(150) * 161 // 150], 10)


def _sources(model, count=1):
    return np.c_[model.grid.extent[0] * np.arange(1, count + 1) / (count + 1), np.zeros(count)]


def _sweep(model, frequencies, kind, **settings):
    """Yield each frequency's rank, the numbers stored over the matrix's, seconds and iterations."""
    settings = parhelm.Modelling(**OPEN, integral_pc=kind, **settings)
    method = ScatteringMethod(kind, settings)
    solver = method.create(MPI.COMM_SELF)
    for frequency in frequencies:
        operator = serial_operator(model, frequency, settings)
        before = timed(lambda: solver.set_up(operator))[0]
        after = timed(lambda: solver.solve(operator.sources(_sources(model))))[0]
        share = f"{solver.inverse.entries / operator.domain.size**2:.2%}"
        print(f"{kind}, {frequency} Hz: {solver.iterations} iterations, {before + after:.0f} s")
        yield [
            kind,
            frequency,
            method.rank or "",
            share,
            before,
            after,
            getattr(solver.inverse, "terms", solver.iterations),
        ]


def bodies() -> str:
    """The integral equation against exact series.

    The scattered field of a body at 1500 m/s in 2000 m/s, at 20 points a wavelength inside it: a cylinder
    3 wavelengths across, and a sphere 2.
    """
    from cases import ball, green, penetrable

    rows, (k0, k1), angles = [], 2 * np.pi * 15 / np.array([2000, 1500]), np.linspace(0.1, 6, 36)
    for name, ndim, radius in ("cylinder", 2, 150), ("sphere", 3, 100):
        source, points = (
            np.array([400.0, 90, 0][:ndim]),
            500 * np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, :ndim],
        )
        rows.append([name])
        for kernel in "spectral", "cell":
            settings = parhelm.Modelling(**OPEN, integral_kernel=kernel, integral_pc="none")
            data = parhelm.forward(
                ball(ndim, radius, 5, 1500, 2000),
                parhelm.Survey(source, points),
                [15],
                settings=settings,
            )
            found = data.values[0] - green(k0, source, points)
            rows[-1].append(f"{error(found, penetrable(k0, k1, radius, source, points)):.2%}")
    return table("body | spectral kernel | cell kernel", rows)


def _born_iterations(model, frequency):
    try:
        with petsc_options({}, {"ksp_type": "richardson"}):
            settings = parhelm.Modelling(**OPEN)
            solver, operator = (
                ScatteringMethod("none", settings).create(MPI.COMM_SELF),
                serial_operator(model, frequency, settings),
            )
            solver.set_up(operator)
            solver.solve(operator.sources(_sources(model)))
    except parhelm.RunError:
        return "diverges"
    return solver.iterations


def born_series() -> str:
    """Where the Born series converges.

    The spectral radius of G⁰V from `spectrum`, and the plain series' terms to 1e-6, in a background of
    2000 m/s. The models are a 248×81 cut of Marmousi2 at 15 m, and the salt section stretched to
    700×150 at 10 m.
    """
    rows = []
    for name, model, frequencies in (
        ("Marmousi2", _marmousi(), (1, 2, 3, 4)),
        ("salt", _salt(), (0.25, 0.5, 1)),
    ):
        found = parhelm.spectrum(model, frequencies, count=6, settings=parhelm.Modelling(**OPEN))
        parhelm.plot(found).savefig(example("scattering") / f"{name}.png")
        rows += [
            [name, f, abs(v[0]), _born_iterations(model, f)]
            for f, v in zip(frequencies, found.values, strict=True)
        ]
    return table("model | Hz | radius | terms", rows)


HEAD = "preconditioner | Hz | rank | of the dense matrix | set-up, s | solve, s | iterations"


def _hodlr(model, **settings):
    rows = list(_sweep(model, range(1, 21), "hodlr", **settings))
    counts = [row[-1] for row in rows]
    return [
        row for row in rows if row[1] in (1, 5, 10, 15, 20)
    ], f"HODLR's iterations from 1 to 20 Hz: {', '.join(map(str, counts))}."


def marmousi() -> str:
    """Preconditioners on the Marmousi2 cut.

    As in Eikrem's Figures 4 to 8: one source, to 1e-6, on one core, with the ranks growing from 1 Hz in
    steps of 1 Hz. A solve's time includes any rebuilding. The convergent Born series counts its terms.
    """
    model = _marmousi()
    list(_sweep(model, [1], "sparse"))
    rows, counts = _hodlr(model)
    rows += [row for row in _sweep(model, range(1, 11), "lowrank") if row[1] in (1, 5, 10)]
    rows += [*_sweep(model, (1, 10, 20), "sparse"), *_sweep(model, (10, 20), "cbs")]
    return f"{table(HEAD, rows)}\n\n{counts}"


def salt() -> str:
    """Preconditioners on the salt section.

    As above, and as in Eikrem's Figures 10 to 12.
    """
    model = _salt()
    list(_sweep(_marmousi(), [1], "sparse"))
    rows, counts = _hodlr(model)
    rows += [*_sweep(model, (1, 2), "lowrank"), *_sweep(model, (1, 10, 20), "sparse")]
    return f"{table(HEAD, rows)}\n\n{counts}"


def _survey(model, count):
    return parhelm.Survey(_sources(model, count), _sources(model, 69) + np.array([0, 1200]))


def _data(count, kind):
    model, settings = _salt(), parhelm.Modelling(**OPEN, integral_pc=kind)
    parhelm.forward(
        parhelm.Model(model.vp[:60, :60], 10),
        parhelm.Survey([0, 0], [90, 90]),
        [5],
        settings=settings,
    )

    def data():
        with suppress(parhelm.RunError):
            return parhelm.forward(model, _survey(model, count), [20], settings=settings).values

    return timed(data)


def fastest() -> str:
    """The default against plain GMRES.

    The salt section at 20 Hz, on one core, set-up included. Plain GMRES is PETSc's, restarted every 30,
    and is stopped after 2,000 iterations if it has not reached the default's 1e-6, which makes its
    ratios lower bounds. It solves sources one by one, so its time for 32 is 32 times that for one.
    Errors are against the default at 1e-10, on a line of receivers at 1200 m.
    """
    one, many = apart(_data, 1, "auto"), apart(_data, 32, "auto")
    plain, exact = (
        apart(_data, 1, "none", options="-ksp_type gmres -ksp_max_it 2000"),
        apart(_data, 1, "auto", options="-ksp_rtol 1e-10").result[1],
    )
    rows = [
        ["default", 1, one.result[0], 1, error(one.result[1], exact), one.peaks[0]],
        [
            "plain GMRES",
            1,
            plain.result[0],
            plain.result[0] / one.result[0],
            "not converged" if plain.result[1] is None else error(plain.result[1], exact),
            plain.peaks[0],
        ],
        ["default", 32, many.result[0], 1, "", many.peaks[0]],
        ["plain GMRES", 32, 32 * plain.result[0], 32 * plain.result[0] / many.result[0], "", ""],
    ]
    return table("solver | sources | s | ratio | error | peak GB", rows)


SECTIONS = bodies, born_series, marmousi, salt, fastest
