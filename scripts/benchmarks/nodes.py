"""3D surveys of nodes on the sea floor, beside time stepping."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import apart, error, example, peer, table, timed

import parhelm
from parhelm.modelling.plan import Plan, Workload
from parhelm.runtime.petsc import MPI, petsc_options

FREE = parhelm.Modelling(free_surface=True)


def _lattice(first, step, count, depth):
    places = first + step * np.arange(count)
    return np.array([(x, y, depth) for x in places for y in places])


SURVEY = parhelm.Survey(_lattice(150, 150, 59, 10), _lattice(450, 675, 13, 150))


def _models(name, shape=(121, 121, 36), length=150):
    """Return a true model, and a start that is smoothed under the nodes."""
    true = parhelm.builtin_model(name, shape, 75)
    return true, parhelm.smooth(true, length, below=225)


def _warm():
    """Load the kernels, which are compiled once for each installation."""
    logging.disable(logging.WARNING)
    model = parhelm.builtin_model("gradient", (9, 9, 9), 75)
    survey = parhelm.Survey([(200, 200, 100), (300, 200, 100)], [(400, 400, 100), (300, 400, 100)])
    for solver in "twogrid", "frontal":
        settings = parhelm.Modelling(solver=solver, boundary_cells=4)
        with petsc_options({}, {"ksp_rtol": 1e-3}):
            parhelm.gradient(model, parhelm.Data(survey, [4], np.ones((1, 4))), settings=settings)


def _observed(name, frequency):
    logging.disable(logging.WARNING)
    return parhelm.forward(_models(name)[0], SURVEY, frequency, settings=FREE).values


def _gradient(name, frequency, values, solver="auto"):
    """Return the seconds, the gradient, the residual's part of the data, and the plan's forecasts."""
    _warm()
    start = _models(name)[1]
    data = parhelm.Data(SURVEY, [frequency], values)
    settings = parhelm.Modelling(free_surface=True, solver=solver)
    workload = Workload(solves=2, traces_only=True, precision="rough")
    plan = Plan(start, SURVEY, np.array([frequency]), settings, MPI.COMM_WORLD, workload)
    seconds, found = timed(lambda: parhelm.gradient(start, data, settings=settings))
    part = np.sqrt(2 * found.misfit) / (np.linalg.norm(values) or np.inf)
    return seconds, found.vp, part, plan.meshes[0].grid, plan.peak_memory(0) / 1e9, plan.summary()


def _devito(name, frequency):
    """Return the seconds that two cores take for every node, and Devito's version."""
    start = _models(name)[1]
    spacing = start.vp.min() / frequency / 5
    path = example("nodes") / "job.npz"
    vp = parhelm.resample(start, spacing).vp
    points = {"node": SURVEY.receivers[84], "shots": SURVEY.sources}
    np.savez(path, vp=vp, spacing=spacing, length=8, frequency=frequency, **points)
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: peer("devito_nodes.py", path), range(2)))
    return len(SURVEY.receivers) / sum(1 / run["seconds"] for run in runs), runs[0]["name"]


def _row(name, frequency, values):
    run = apart(_gradient, name, frequency, values, ranks=2)
    theirs, version = _devito(name, frequency)
    seconds, _, _, grid, planned, summary = run.result
    print(name, frequency, seconds, theirs, run.peaks, planned, summary, flush=True)
    shape = "×".join(map(str, grid.shape))
    return run.result, [shape, seconds, theirs, theirs / seconds, max(run.peaks), planned], version


COLUMNS = "mesh | s | {}, s | speed | peak GB a rank | planned GB"


def gradient() -> str:
    """A 3D gradient against time stepping.

    The built-in models on 121×121×36 nodes at 75 m, under a free surface, at 4 Hz: 169 nodes and
    3,481 shots, on 2 ranks with default options, set-up included. The data are parhelm's own, and the model
    is the true one smoothed over 150 m. The error is the gradient's, against one at `-ksp_rtol 1e-6`. The
    peak counts the shared factor on each rank, where the plan counts half of it.

    Devito steps 8 s at order 8 and 5 points a wavelength, with a sponge of 20 cells. Each core times one
    node's forward and adjoint run at once, and that stands for all nodes. It is not charged for compiling,
    transforming or correlating.
    """
    rows = []
    for name in "salt", "thrust":
        values = apart(_observed, name, 4, ranks=2, options="-ksp_rtol 1e-3").result
        (_, found, part, *_), row, version = _row(name, 4, values)
        tight = apart(_gradient, name, 4, values, ranks=2, options="-ksp_rtol 1e-6").result[1]
        rows.append([name, *row, f"{part:.0%}", f"{error(found, tight):.1e}"])
    return table(f"model | {COLUMNS.format(version)} | residual | error", rows)


def growth() -> str:
    """Growth of the 3D gradient with frequency.

    The salt model as above, with data of zero. Devito's grid follows the frequency too.
    """
    rows = []
    for frequency in 2, 3, 6:
        _, row, version = _row("salt", frequency, np.zeros((1, len(SURVEY.traces))))
        rows.append([frequency, *row])
    return table(f"Hz | {COLUMNS.format(version)}", rows)


def choice() -> str:
    """What `auto` picks in 3D.

    The seconds of the same gradient by `frontal` and `twogrid`, the best of 3, on 2 ranks. `auto` stops its
    iterations where a gradient has its three digits; `twogrid` is given the same `-ksp_rtol`.
    """
    rows = []
    for frequency in 1.2, 2:
        job = "salt", frequency, np.zeros((1, len(SURVEY.traces)))
        choices = ("auto", ""), ("frontal", ""), ("twogrid", "-ksp_rtol 3e-4")
        runs = [
            [apart(_gradient, *job, solver, ranks=2, options=o).result for solver, o in choices]
            for _ in range(3)
        ]
        auto, *others = (min(each, key=lambda run: run[0]) for each in zip(*runs, strict=True))
        named = [run[0] for run in others]
        picked = auto[-1].split(";")[0].removeprefix("solver: ")
        rows.append([frequency, *named, picked, auto[0], auto[0] / min(named)])
    return table("Hz | frontal | twogrid | `auto` picks | s | over the best", rows)


def _inversion(folder):
    _warm()
    true, start = _models("salt", (81, 81, 28), 400)
    survey = parhelm.Survey(_lattice(150, 150, 39, 10), _lattice(375, 750, 8, 150))
    stencil = parhelm.Modelling(free_surface=True, stencil="compact")
    with petsc_options({}, {"ksp_rtol": 1e-4}):
        data = parhelm.forward(true, survey, (1.2, 1.8, 2.6, 3.5), settings=stencil)
    limits = parhelm.Optimization(vp_bounds=(1450, 4600), freeze_depth=225, iterations=12)
    how = {"settings": FREE, "fitting": parhelm.Fitting(min_offset=500, offset_power=1)}
    seconds, result = timed(lambda: parhelm.invert(start, data, optimization=limits, **how))
    if MPI.COMM_WORLD.rank == 0:
        parhelm.plot(result.model, reference=true).savefig(Path(folder, "inverted.png"))
    return error(start.vp, true.vp), error(result.model.vp, true.vp), seconds


def inversion() -> str:
    """A 3D inversion of node data.

    The salt model on 81×81×28 nodes at 75 m, under a free surface, with 64 nodes and 1,521 shots. The start
    is the true model smoothed over 400 m, and the data are parhelm's own, by the same stencil. Four stages,
    at 1.2, 1.8, 2.6 and 3.5 Hz, take 12 iterations each on 2 ranks. The other options are bounds, a frozen
    top, a least offset of 500 m and `-offset_power 1`.
    """
    before, after, seconds = apart(_inversion, example("nodes"), ranks=2).result
    row = f"{before:.2%}", f"{after:.2%}", f"{1 - after / before:.0%}", seconds / 60
    return table("error at the start | at the end | cut by | minutes", [row])


SECTIONS = gradient, growth, choice, inversion
