"""Elastic modelling and inversion, after Han, He, Chen and Dou."""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
from harness import ROOT, apart, command, data_folder, error, example, raw_model, table, timed

import parhelm
from parhelm.runtime.petsc import MPI

sys.path += [str(ROOT / "tests"), str(ROOT / "scripts")]
ELASTIC = parhelm.Modelling(physics="elastic")


def accuracy() -> str:
    """Elastic modelling against closed forms.

    At 6 points a shear wavelength. The Green's tensor is taken 10 wavelengths from the source in 2D, and
    1.5 in 3D. The Rayleigh speed is the worst for vp/vs from 1.5 to 8. The sea floor's reflection is
    compared with its sum over plane waves, out to 50°, at 6 points a wavelength in the water.
    """
    from cases import green_tensor, rayleigh_error, sea_floor_error, solid

    rows, random = [], np.random.default_rng(0)
    for shape, reach in ((125, 125), 600), ((11, 11, 11), 90):
        source = np.array([623.0, 617]) if len(shape) == 2 else np.array([2.0, 3, 1])
        ways = random.standard_normal((40, len(shape)))
        ways = (ways if len(shape) == 2 else abs(ways)) / np.linalg.norm(ways, axis=1)[:, None]
        settings = parhelm.Modelling(
            physics="elastic",
            source_type="force_x",
            grid="model",
            boundary_cells=None if len(shape) == 2 else 5,
        )
        found = parhelm.forward(
            solid(shape, 10),
            parhelm.Survey(source, source + reach * ways),
            [1700 / 60],
            settings=settings,
        )
        exact = green_tensor(3000, 1700, 2000, 1700 / 60, source, source + reach * ways)[:, :, 0]
        rows.append([f"Green's tensor, {len(shape)}D", error(found.values[0], exact)])
    traces = [
        np.loadtxt(data_folder() / f"traces/U{axis}_time_analytical_solution_elastic.dat")
        for axis in "xz"
    ]
    records = parhelm.forward_records(
        solid((26, 26), 20, 3297.849, 2222.536),
        parhelm.Survey([0, 500], [500, 0]),
        parhelm.Recording(record_length=0.55, dt=0.002),
        wavelet=parhelm.Ricker(18, 0.08),
        settings=parhelm.Modelling(physics="elastic", source_type="force_z"),
    )
    exact = np.array([np.interp(records.times - 0.08, *trace.T) for trace in traces]).T * [-1, 1]
    rows.append(["SPECFEM2D's analytic record", error(records.seismograms[0], exact)])
    rows.append(
        ["Rayleigh speed", max(abs(rayleigh_error(1000 * r, 1000, 6)) for r in (1.5, 3**0.5, 3, 8))]
    )
    rows.append(["sea floor's reflection", sea_floor_error(25)])
    return table("what | error", [[name, f"{value:.2%}"] for name, value in rows])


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


def han() -> str:
    """Han's contrast source inversions.

    `options/han.opts` on 2 ranks, with data from `time_domain.py` and the paper's 5% noise: 1,000
    iterations at one frequency, or 700 at each of three. The error is that of the contrast in
    density. The paper leaves out the rectangles' places, here centred on (2.2, 2.4) and (3.9, 3.8)
    km, and the ellipse's contrast, here 0.4. The boxes' sides lie between nodes, where
    `total_variation` can put them exactly. The layered case holds a circle and an ellipse.
    """
    rows = []
    runs = (
        ("square", (8,), "total_variation", 12.26),
        ("rectangles", (8,), "total_variation", 16.05),
        ("layered", (10,), "isotropic_variation", 18.83),
        ("square", (4, 6, 8), "total_variation", 8.13),
        ("rectangles", (5, 7, 10), "total_variation", 12.60),
        ("rectangles", (8,), "multiplicative", 16.05),
    )
    for name, omegas, regularization, paper in runs:
        folder, (background, chi, _, _) = _folder(name), _case(name)
        frequencies = ",".join(str(omega / 2 / np.pi) for omega in omegas)
        seconds = command(
            f"invert -options_file options/han.opts -frequencies {frequencies} "
            f"-regularization {regularization} -iterations {1000 if len(omegas) == 1 else 700}",
            folder,
            2,
        )[0]
        command(
            f"plot recovered.h5 -parameter rho -output {regularization}-{len(omegas)}.png", folder
        )
        found = parhelm.read_model(folder / "recovered.h5").rho / background.rho - 1
        figures = f"{error(found, chi):.2%}", f"{paper:.2f}%", seconds
        rows.append([name, ", ".join(map(str, omegas)), f"`{regularization}`", *figures])
    return table("case | ω, rad/s | regularization | error | the paper's | s", rows)


def _square(folder):
    """Return the square's background, and its data at the highest frequency."""
    data = parhelm.read_data(folder / "data.h5")
    return parhelm.read_model(folder / "background.h5"), data.select(data.frequencies[-1])


def _csi_cost(folder):
    from parhelm.solvers.frontal.factor import Factor

    (background, data), spent = _square(folder), {}

    def run(iterations):
        spent.update(compute=[], ascend=[], descend=[])
        how = parhelm.ContrastSource(iterations=iterations)
        return timed(
            lambda: (
                parhelm.contrast_source_inversion(
                    background, data, settings=ELASTIC, optimization=how
                ).model
            )
        )

    for name in "compute", "ascend", "descend":

        def watched(*given, name=name, method=getattr(Factor, name)):  # noqa: B008
            seconds, result = timed(lambda: method(*given))
            spent[name].append(seconds)
            return result

        setattr(Factor, name, watched)
    run(1)
    seconds, found = run(100)
    return (
        seconds,
        len(spent["compute"]),
        sum(spent["ascend"] + spent["descend"]),
        sum(spent["compute"]),
        found,
    )


def _fwi(folder, iterations):
    """The same unknown by L-BFGS: density at fixed moduli."""
    from parhelm.inversion.fitting import fitting_plan, observed_data
    from parhelm.inversion.misfit import WaveformMisfit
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
    seconds, factorizations, solving, factoring, _ = apart(_csi_cost, folder).result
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


def _fitted_cylinder(data, light):
    """Return the centre in mm and the ε of the 15 mm cylinder whose series best fits 2 and 4 GHz; and the
    relative residuals there and at the stated (0, 30) mm and ε = 3."""
    from cases import penetrable
    from scipy.optimize import minimize

    survey = data.survey

    def misfit(guess):
        centre, total, energy = 1e-3 * np.array(guess[:2]), 0, 0
        for row, source in product((1, 3), range(0, 36, 6)):
            k, traces = 2 * np.pi * data.frequencies[row] / light, survey.gathers[source]
            ends = (
                survey.sources[source] - centre,
                survey.receivers[survey.traces[traces, 1]] - centre,
            )
            exact = data.wavelet[row] * penetrable(k, k * np.sqrt(guess[2]), 0.015, *ends)
            total += np.linalg.norm(exact - data.values[row, traces]) ** 2
            energy += np.linalg.norm(data.values[row, traces]) ** 2
        return np.sqrt(total / energy)

    best = minimize(misfit, [1, 30, 3], method="Nelder-Mead")
    return best.x, best.fun, misfit([0, 30, 3])


def laboratory() -> str:
    """The Institut Fresnel's measurements.

    `scripts/fresnel.py` and `options/fresnel.opts` on 2 ranks, at every frequency. The body is where ε is
    over halfway from its surroundings' to its peak; its centre is their centroid, and its ε their mean.
    The cylinder has ε = 3 ± 0.3 near (0, 30) mm. The rod has the same, 5 mm off centre, in foam of 1.45.
    The last row is no inversion: it is the cylinder whose exact series best fits the data at 2 and 4 GHz.
    """
    from fresnel import LIGHT, air, read_fresnel

    rows, (x, z) = (
        [],
        np.meshgrid(*(1e3 * air().grid.coordinates(axis) for axis in (0, 1)), indexing="ij"),
    )
    for name, file in ("cylinder", "dielTM_dec8f.txt"), ("rod in foam", "FoamDielIntTM.txt"):
        folder = example(f"fresnel-{name.split()[0]}")
        parhelm.write(folder / "data.h5", read_fresnel(data_folder() / "fresnel" / file))
        parhelm.write(folder / "air.h5", air())
        seconds = command("invert -options_file options/fresnel.opts", folder, 2)[0]
        command("plot recovered.h5 -output recovered.png", folder)
        epsilon = (LIGHT / parhelm.read_model(folder / "recovered.h5").vp) ** 2
        around = np.median(epsilon[(np.hypot(x, z) > 25) & (np.hypot(x, z) < 35)])
        body = epsilon > (around + epsilon.max()) / 2
        rows.append(
            [
                name,
                f"({x[body].mean():.1f}, {z[body].mean():.1f})",
                epsilon[body].mean(),
                around,
                seconds,
            ]
        )
    fit, least, stated = _fitted_cylinder(
        read_fresnel(data_folder() / "fresnel/dielTM_dec8f.txt"), LIGHT
    )
    rows.append(["cylinder's series", f"({fit[0]:.1f}, {fit[1]:.1f})", fit[2], "", ""])
    return (
        f"{table('object | centre, mm | ε | ε around it | s', rows)}\n\nThat series leaves "
        f"{least:.0%} of the "
        f"data, and {stated:.0%} at the stated centre and ε."
    )


def _marmousi(name):
    parts = {
        key: raw_model(f"marmousi2/marmousi_II_{name}.{key}", (500, 174), 20).vp
        for key in ("vp", "rho")
    }
    vs = np.fromfile(data_folder() / f"marmousi2/marmousi_II_{name}.vs", "<f4").reshape(500, 174)
    return parhelm.Model(spacing=20, vs=vs * (np.arange(174) >= 22), **parts)


def _marmousi_data():
    survey = parhelm.Survey(
        [(x, 40) for x in range(100, 9950, 200)], [(x, 440) for x in range(100, 9950, 80)]
    )
    settings = parhelm.Modelling(physics="elastic", grid="model")
    return parhelm.forward(_marmousi("marine"), survey, [2, 3, 4.2, 5.6, 7.2, 9], settings=settings)


def marmousi() -> str:
    """Elastic waveform inversion of Marmousi2.

    `options/marmousi-elastic.opts` from `smooth2`: 50 explosions in the water and 124 receivers on the sea
    floor, at six frequencies from 2 to 9 Hz. parhelm makes the data, on the model's grid. This model's vs is
    vp/√3, which favours `-parameter_correlation`, so the inversion is also shown without it.
    """
    folder, true, start = example("marmousi-elastic"), _marmousi("marine"), _marmousi("smooth2")
    data = apart(_marmousi_data, ranks=2).result
    for name, content in ("true", true), ("start", start), ("data", data):
        parhelm.write(folder / f"{name}.h5", content)
    before = {name: error(start.parameters[name], true.parameters[name]) for name in ("vp", "vs")}

    def row(correlation):
        output = f"correlated-{correlation}"
        command(
            "invert -options_file options/marmousi-elastic.opts "
            f"-parameter_correlation {correlation} -output {output}.h5",
            folder,
        )
        found, cells = parhelm.read_model(folder / f"{output}.h5"), [correlation]
        for name, first in before.items():
            command(
                f"plot {output}.h5 -reference true.h5 -parameter {name} -output {output}-{name}.png",
                folder,
            )
            left = error(found.parameters[name], true.parameters[name])
            cells += [f"{left:.2%}", f"{1 - left / first:.0%}"]
        return cells

    with ThreadPoolExecutor() as pool:
        rows = pool.map(row, (0.8, 0))
    head = " | ".join(f"{name} error, from {first:.2%} | cut by" for name, first in before.items())
    return table(f"correlation | {head}", rows)


SECTIONS = accuracy, han, cost, laboratory, marmousi
