"""Contrast source inversion of the cases of Han, He, Chen and Dou."""

from dataclasses import replace

import numpy as np
from harness import apart, command, error, example, table, timed
from scipy.ndimage import maximum_filter, minimum_filter

import parhelm
from parhelm.runtime.petsc import MPI

ELASTIC = parhelm.Modelling(physics="elastic", stencil="compact")
CASES = (
    ("square", (8,), 12.26),
    ("rectangles", (8,), 16.05),
    ("layered", (10,), 18.83),
    ("square", (4, 6, 8), 8.13),
    ("rectangles", (5, 7, 10), 12.60),
)
"""Each of the paper's inversions: its model, its angular frequencies, and its error in percent."""


def _case(name):
    """Return a case's background, its contrast, the points on a side, and the angular frequencies."""
    count = 61 if name == "square" else 121
    x, z = np.meshgrid(*[np.linspace(0, 6, count)] * 2, indexing="ij")
    if name == "layered":
        rho = np.array([1800, 1600, 1500, 1800])[np.searchsorted([1.49, 2.99, 4.49], z)]
        circle, ellipse = (
            np.hypot(x - 3.4, z - 3.6) < 0.55,
            np.hypot((x - 2.3) / 0.7, (z - 2) / 0.36) < 1,
        )
        return (
            parhelm.Model(2500 + 0 * x, 50, vs=1443, rho=rho),
            0.8 * circle + 0.4 * ellipse,
            6,
            (10,),
        )
    vs = np.sqrt((2e9 if name == "square" else 5.2e9) / 1500)
    background = parhelm.Model(3**0.5 * vs + 0 * x, 6000 / (count - 1), vs=vs, rho=1500)
    if name == "square":
        return background, 0.2 * (np.maximum(abs(x - 3), abs(z - 3)) < 0.75), 4, (4, 6, 8)
    large, small = (
        np.maximum(abs(x - 2.225), abs(z - 2.425)) < 0.6,
        (abs(x - 3.925) < 0.4) & (abs(z - 3.825) < 0.5),
    )
    return background, 0.8 * large + 0.4 * small, 6, (5, 7, 8, 10)


def _observed(name):
    """Return scattered data from time stepping, with the noise of the paper's equation 36."""
    from time_domain import shot

    background, chi, count, omegas = _case(name)
    along, ends = 6000 * (np.arange(count) + 0.5) / count, (0, 6000)
    points = np.array([pair for a in along for end in ends for pair in ((a, end), (end, a))])
    shear, rho, comm = background.rho * background.vs**2, background.rho, MPI.COMM_WORLD
    moduli, times = (rho * background.vp**2 - 2 * shear, shear), 3 if name == "square" else 1
    values = np.zeros((len(omegas), len(points), len(points), 2), complex)
    for source in range(comm.rank, len(points), comm.size):
        for sign, density in (1, rho * (1 + chi)), (-1, rho):
            media = [
                np.kron(a, np.ones((times, times)))[times // 2 :, times // 2 :]
                for a in (density, *moduli)
            ]
            values[:, source] += sign * shot(
                *media,
                background.grid.spacing[0] / times,
                points[source],
                points,
                np.array(omegas),
                18,
            )
    values = comm.allreduce(values).reshape(len(omegas), -1, 2)
    noise = np.random.default_rng(0).uniform(-1, 1, (*values.shape, 2)) @ [1, 1j]
    values += 0.05 / 2 * abs(values).max(axis=(1, 2), keepdims=True) * noise
    return parhelm.Data(
        parhelm.Survey(points, points), np.array(omegas) / 2 / np.pi, values, field="scattered"
    )


def _folder(name):
    folder = example(f"han-{name}")
    if not (folder / "data.h5").exists():
        parhelm.write(folder / "background.h5", _case(name)[0])
        parhelm.write(folder / "data.h5", apart(_observed, name, ranks=2).result)
    return folder


def _recovered(name, omegas, regularization, iterations, ranks, data="data"):
    """Invert a case, draw the result, and return its contrast."""
    folder, label = _folder(name), f"{data}-{regularization}-{'-'.join(map(str, omegas))}"
    frequencies = ",".join(str(omega / 2 / np.pi) for omega in omegas)
    command(
        f"invert -options_file options/han.opts -data {data}.h5 -frequencies {frequencies} "
        f"-regularization {regularization} -iterations {iterations} -output {label}.h5",
        folder,
        ranks,
    )
    command(f"plot {label}.h5 -parameter rho -output {label}.png", folder)
    return parhelm.read_model(folder / f"{label}.h5").rho / _case(name)[0].rho - 1


def _low_passed(chi, spacing, cutoff):
    """Return the contrast without its wavenumbers over `cutoff`, in rad/m."""
    count = 4 * len(chi)
    wavenumbers = 2 * np.pi * np.fft.fftfreq(count, spacing)
    is_kept = np.hypot(wavenumbers[:, None], wavenumbers) <= cutoff
    return np.fft.ifft2(is_kept * np.fft.fft2(chi, (count, count))).real[: len(chi), : len(chi)]


def inversions() -> str:
    """Han's contrast source inversions.

    `options/han.opts` with the default regularization, `multiplicative`, on one rank, for the paper's
    1,000 iterations at each frequency. The data are from `time_domain.py`, with the
    paper's 5% noise. The error is the relative norm of the paper's equation 35, for the contrast in
    density. The paper leaves out the rectangles' places, here centred on (2.2, 2.4) and (3.9, 3.8)
    km, and the ellipse's contrast, here 0.4. The layered case holds a circle and an ellipse. The
    factor's exponent was chosen on linearised versions of the square and the rectangles.

    Two of the paper's five figures are reached. "Low-passed" is the error of the true contrast
    without its wavenumbers over twice the background's shear wavenumber, which single scattering
    cannot carry to a distant receiver. Every figure of the paper is below that, so it measures how
    the regularization draws edges. "At edges" is the share of the squared error within two nodes of
    a true edge. The factor favours no direction, and rounds the rectangles' corners.
    """
    rows = []
    for name, omegas, paper in CASES:
        background, chi, _, _ = _case(name)
        found = _recovered(name, omegas, "multiplicative", 1000, 1)
        cutoff = 2 * max(omegas) / background.vs.min()
        blurred = _low_passed(chi, background.grid.spacing[0], cutoff)
        is_near_edge = maximum_filter(chi, 5) > minimum_filter(chi, 5)
        squares = (found - chi) ** 2
        rows.append(
            [
                name,
                ", ".join(map(str, omegas)),
                f"{error(found, chi):.2%}",
                f"{paper:.2f}%",
                f"{error(blurred, chi):.0%}",
                f"{squares[is_near_edge].sum() / squares.sum():.0%}",
            ]
        )
    return table("case | ω, rad/s | error | the paper's | low-passed | at edges", rows)


def limits() -> str:
    """Why the paper's figure for the rectangles is not reached.

    The rectangles at ω = 8 rad/s, as above, with one thing changed in each row. Exact data are from the
    inversion's own operator, without noise. The isotropic variation is convex, so it has no false minima,
    and like the paper's factor it favours no direction.

    Neither the noise nor the grid is the cause, since exact data give the same error. The rectangles are
    smaller than a shear wavelength, so the regularization draws their corners, and one that favours no
    direction rounds them even where it has no false minima. The paper's factor also pins each edge where
    it first forms, so a start from lower frequencies does not help it, on the square either. A prior that
    favours the axes passes every figure for boxes, below.
    """
    background, chi, _, _ = _case("rectangles")
    folder, slower = _folder("rectangles"), (1 + chi) ** -0.5
    true = background.replace(
        rho=background.rho * (1 + chi), vp=background.vp * slower, vs=background.vs * slower
    )
    survey = parhelm.read_data(folder / "data.h5").survey
    settings = replace(ELASTIC, grid="model", boundary_cells=8)
    total, incident = (
        parhelm.forward(model, survey, [8 / 2 / np.pi], settings=settings)
        for model in (true, background)
    )
    scattered = total.values - incident.values
    parhelm.write(
        folder / "exact.h5", parhelm.Data(survey, total.frequencies, scattered, field="scattered")
    )
    trials = {
        "exact data": ((8,), "multiplicative", 1000, 1, "exact"),
        "`isotropic_variation`": ((8,), "isotropic_variation", 1000, 1),
    }
    rows = [
        [change, f"{error(_recovered('rectangles', *how), chi):.2%}", "16.05%"]
        for change, how in trials.items()
    ]
    return table("change | error | the paper's", rows)


def variations() -> str:
    """Han's cases with a total variation.

    The same data and options on 2 ranks: 1,000 iterations at one frequency, or 700 at each of three.
    The boxes' sides lie between nodes, where `total_variation`, a prior for boxes, can put them exactly.
    """
    rows = []
    for name, omegas, paper in CASES:
        regularization = "isotropic_variation" if name == "layered" else "total_variation"
        found = _recovered(name, omegas, regularization, 1000 if len(omegas) == 1 else 700, 2)
        figures = f"{error(found, _case(name)[1]):.2%}", f"{paper:.2f}%"
        rows.append([name, ", ".join(map(str, omegas)), f"`{regularization}`", *figures])
    return table("case | ω, rad/s | regularization | error | the paper's", rows)


def _square(folder):
    """Return the square's background, and its data at the highest frequency."""
    data = parhelm.read_data(folder / "data.h5")
    return parhelm.read_model(folder / "background.h5"), data.select(data.frequencies[-1])


def _csi_cost(folder):
    from parhelm.solvers.frontal.factor import Factor

    (background, data), spent = _square(folder), {}

    def run(iterations):
        spent.update(compute=[], forward_substitute=[], back_substitute=[])
        how = parhelm.ContrastSource(iterations=iterations)
        return timed(
            lambda: parhelm.contrast_source_inversion(
                background, data, settings=ELASTIC, optimization=how
            )
        )[0]

    for name in "compute", "forward_substitute", "back_substitute":

        def watched(*given, name=name, method=getattr(Factor, name)):  # noqa: B008
            seconds, result = timed(lambda: method(*given))
            spent[name].append(seconds)
            return result

        setattr(Factor, name, watched)
    run(1)
    seconds = run(100)
    return (
        seconds,
        len(spent["compute"]),
        sum(spent["forward_substitute"] + spent["back_substitute"]),
        sum(spent["compute"]),
    )


def _fwi(folder, iterations):
    """The same unknown by L-BFGS: density at fixed moduli."""
    from parhelm.inversion.misfits.fitting import fitting_plan, observed_data
    from parhelm.inversion.misfits.waveform import WaveformMisfit
    from parhelm.inversion.optimisers import LBFGS, State
    from parhelm.modelling.simulation import Simulation

    background, data = _square(folder)
    data.values, data.field = (
        data.values
        + parhelm.forward(background, data.survey, data.frequencies, settings=ELASTIC).values,
        "total",
    )
    observed = observed_data(data, None, None, parhelm.Fitting(min_offset=1))
    plan, chi, history = (
        fitting_plan(background, observed, ELASTIC, MPI.COMM_WORLD),
        _case("square")[1],
        [],
    )
    with Simulation(plan) as simulation:
        misfit = WaveformMisfit(simulation, observed, ("rho", "vp", "vs"))

        def objective(x):
            parts = {name: background.parameters[name] * (1 + x) ** p for name, p in powers.items()}
            found = misfit.evaluate(plan.model.replace(**parts))
            return found.value, sum(
                g * p * parts[name] / (1 + x)
                for g, (name, p) in zip(found.gradient, powers.items(), strict=True)
            )

        powers = {"rho": 1, "vp": -0.5, "vs": -0.5}
        seconds, first = timed(lambda: objective(0 * chi))
        state, optimiser = (
            State(0 * chi, *first, 1 + 0 * chi),
            LBFGS(objective, (-0.5, 1), MPI.COMM_WORLD, 0.02),
        )
        for _ in range(iterations):
            seconds += timed(lambda: optimiser.step(state))[0]
            history.append((error(state.x, chi), seconds, state.evaluations))
    return min(history)


def cost() -> str:
    """Contrast source inversion beside waveform inversion.

    As in Han's Table 1, on the square, on one core. Waveform inversion fits the same density by L-BFGS,
    with no penalty, and is shown at its best iterate of 15. The last row is the first multiple of 10
    iterations at which contrast source inversion is as good.
    """
    folder, (background, chi, _, _) = _folder("square"), _case("square")
    seconds, factorizations, solving, factoring = apart(_csi_cost, folder).result
    first = table(
        "iterations | factorizations | s | in block solves | ratio",
        [[100, factorizations, seconds - factoring, solving, (seconds - factoring) / solving]],
    )
    reached, spent, evaluations = apart(_fwi, folder, 15).result
    data = _square(folder)[1]
    for iterations in range(10, 1001, 10):
        how = parhelm.ContrastSource(iterations=iterations)
        seconds, found = timed(
            lambda: parhelm.contrast_source_inversion(
                background, data, settings=ELASTIC, optimization=how
            )
        )
        if (left := error(found.model.rho / 1500 - 1, chi)) <= reached:
            break
    rows = [
        ["waveform", f"{reached:.1%}", evaluations, spent],
        [f"contrast source, {iterations} iterations", f"{left:.1%}", 1, seconds],
    ]
    return f"{first}\n\n{table('inversion | error | factorizations | s', rows)}"


SECTIONS = inversions, limits, variations, cost
