"""The iterative solvers, after Plessix."""

import dataclasses
import time

import numpy as np
from harness import ROOT, apart, command, error, example, marmousi, table, timed

import parhelm
from parhelm.modelling.plan import Plan, Workload
from parhelm.modelling.simulation import Simulation
from parhelm.physics.table import serial_operator
from parhelm.runtime.petsc import MPI, PETSc, petsc_options

ACCURACY = {"ksp_rtol": 1e-5}


def _survey(model, count=1):
    """Sources along the top, from the middle."""
    extent = model.grid.extent
    places = np.tile(extent / 2, (count, 1))
    places[:, 0] *= 1 - np.arange(count) / (count + 1)
    places[:, -1] = model.grid.spacing[-1]
    return parhelm.Survey(places, [extent / 3])


def _solve(model, frequency, count=1, **settings):
    """Return the mesh's shape, the seconds to set up and in all, and the most iterations."""
    settings = parhelm.Modelling(frequency_groups=1, source_groups=1, **settings)
    plan = Plan(
        model, _survey(model, count), np.array([frequency]), settings, MPI.COMM_WORLD, Workload()
    )
    marks, counts = [time.perf_counter()], []

    def work(task):
        marks.append(time.perf_counter())
        for block in task.blocks():
            block.incident()
            counts.append(int(np.max(task.solver.iterations)))

    with petsc_options(ACCURACY, {}), Simulation(plan) as simulation:
        simulation.sweep(plan.model, work)
    return (
        plan.meshes[0].grid.shape,
        marks[1] - marks[0],
        time.perf_counter() - marks[0],
        max(counts),
    )


def _warm(**settings):
    _solve(parhelm.builtin_model("salt", (24, 24, 24), 60), 4, **settings)


def _plessix(path):
    settings = dataclasses.asdict(parhelm.Modelling.parse(PETSc.Options().getAll()))
    settings = {name: value for name, value in settings.items() if "groups" not in name}
    if path is None:
        return _warm(**settings | {"boundary_cells": 6})
    return _solve(parhelm.read_model(path, comm=MPI.COMM_WORLD), 5, **settings)


def plessix() -> str:
    """Plessix's salt dome at 5 Hz.

    One source in the built-in salt model, 225×225×70 at 60 m, by `options/solver-plessix.opts`. n is the
    cube root of the unknowns. Memory is the sum of the ranks' peaks, with Python and its libraries.
    The paper took 154 minutes and 182 bytes an unknown.
    """
    path, options = (
        example("plessix") / "salt.h5",
        f"-options_file {ROOT}/options/solver-plessix.opts",
    )
    parhelm.write(path, parhelm.builtin_model("salt"))
    apart(_plessix, None, options=options)
    rows = []
    for ranks in 1, 2:
        run = apart(_plessix, path, ranks=ranks, options=options)
        shape, _, seconds, count = run.result
        size, speed = np.prod(shape), rows[0][4] / seconds if rows else 1
        rows.append(
            [
                ranks,
                "×".join(map(str, shape)),
                count,
                count / size ** (1 / 3),
                seconds,
                speed,
                sum(run.peaks) * 1e9 / size,
            ]
        )
    return table("ranks | grid | iterations | ÷ n | s | speed-up | bytes an unknown", rows)


def _cube(assembled):
    _warm(solver="multigrid")
    model = parhelm.builtin_model("salt", (104, 104, 104), 60)
    return _solve(model, 5, solver="multigrid", multigrid_assembled=assembled)


def _kernels():
    from parhelm.solvers.multigrid.methods import MultigridMethod

    model = parhelm.builtin_model("salt", (104, 104, 104), 60)
    operator = serial_operator(model, 5, parhelm.Modelling())
    solver = MultigridMethod(parhelm.Modelling()).create(MPI.COMM_SELF)
    solver.set_up(operator)
    compact, damped = solver.ksp.getOperators()
    x, y = compact.createVecs()
    x.set(1)
    size, large = operator.domain.size, np.ones((2, 2**24), complex)
    bandwidth = large.nbytes / timed(lambda: np.copyto(*large), 3)[0]
    actions = {
        "compact product": (lambda: compact.mult(x, y), 72),
        "order-2 product": (lambda: damped.mult(x, y), 40),
        "Gauss-Seidel sweep": (lambda: damped.getPythonContext().relax(x, y, 1), 56),
    }
    seconds = {name: timed(action, 4)[0] / size for name, (action, _) in actions.items()}
    shares = {name: actions[name][1] / seconds[name] / bandwidth for name in actions}
    return [[name, 1e9 * seconds[name], f"{shares[name]:.0%}"] for name in actions], bandwidth


def stock() -> str:
    """Matrix-free against assembled PCMG.

    One source at 5 Hz in the salt model on 128³ unknowns, with the compact stencil and the PML, on one
    rank. The assembled mode has the same levels, with PETSc's AIJ matrices and symmetric SOR. A kernel's
    share is the bytes that it must move, at the rate of a large copy, over its time.
    """
    runs = {"matrix-free": apart(_cube, False), "assembled": apart(_cube, True)}
    rows = [
        [
            name,
            run.result[3],
            *run.result[1:3],
            run.result[2] / runs["matrix-free"].result[2],
            run.peaks[0],
        ]
        for name, run in runs.items()
    ]
    assert runs["assembled"].result[0] == (128,) * 3
    kernels, bandwidth = apart(_kernels).result
    head = "PCMG | iterations | set-up, s | in all, s | ratio | peak GB"
    share = f"kernel | ns a node | share of {bandwidth / 1e9:.0f} GB/s"
    return f"{table(head, rows)}\n\n{table(share, kernels)}"


def growth() -> str:
    """Iterations against frequency.

    As in Plessix's Figure 9, with the compact stencil and the PML, at 6 points a wavelength and to a
    true residual of 1e-5. n is the mean number of points a side.
    """
    cases = {
        "Marmousi2": (marmousi(), (3, 6, 12, 24)),
        "salt": (parhelm.builtin_model("salt"), (0.9, 1.8)),
        "thrust": (parhelm.builtin_model("thrust"), (0.9, 1.8)),
    }
    rows = []
    for name, (model, frequencies) in cases.items():
        for frequency in frequencies:
            runs = [
                _solve(model, frequency, solver=s, points_per_wavelength=6)
                for s in ("multigrid", "twogrid")
            ]
            side = np.prod(shape := runs[0][0]) ** (1 / len(shape))
            rows.append([name, frequency, round(side), runs[0][3], runs[0][3] / side, runs[1][3]])
    return table("model | Hz | n | multigrid | ÷ n | twogrid", rows)


def _many(solver):
    _warm(solver=solver)
    return _solve(
        parhelm.builtin_model("salt", (52, 52, 52), 50),
        5,
        32,
        solver=solver,
        points_per_wavelength=6,
    )


def many_sources() -> str:
    """Two grids against multigrid.

    32 sources at 5 Hz in the salt model on 72³ unknowns, at 6 points a wavelength, on one rank.
    """
    runs = {solver: apart(_many, solver) for solver in ("twogrid", "multigrid")}
    rows = [
        [
            name,
            run.result[3],
            *run.result[1:3],
            run.result[2] / runs["twogrid"].result[2],
            run.peaks[0],
        ]
        for name, run in runs.items()
    ]
    return table("solver | most iterations | set-up, s | in all, s | ratio | peak GB", rows)


def _line(count, damping):
    """The 1D operator between two zeros, with the mesh's own spacing."""
    from scipy import sparse

    h, k = 1280 / (count + 1), np.pi / 100 * (1 - 1j * damping)
    rows = sparse.diags([-1, 2 - (k * h) ** 2, -1], [-1, 0, 1], (count, count), "csr") / h**2
    return PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))


def _line_iterations(damping, levels):
    ksp = PETSc.KSP().create()
    ksp.setOperators(_line(255, 0), _line(255, damping or 0))
    ksp.setType("bcgs")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(rtol=1e-5)
    pc = ksp.getPC()
    pc.setType({0: "none", 1: "lu"}.get(levels, "mg"))
    if levels > 1:
        pc.setMGLevels(levels)
        pc.setUseAmat(False)
    for level in range(levels if levels > 1 else 0):
        count, smoother = 2 ** (9 - levels + level) - 1, pc.getMGSmoother(level)
        smoother.setOperators(_line(count, damping))
        if level:
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            hats = np.maximum(1 - abs(np.arange(count)[:, None] - np.arange(1, count, 2)) / 2, 0)
            pc.setMGInterpolation(level, PETSc.Mat().createDense(hats.shape, array=hats + 0j))
            pc.setMGRestriction(level, PETSc.Mat().createDense(hats.T.shape, array=hats.T / 2 + 0j))
    x, source = ksp.getOperators()[0].createVecs()
    source[127] = 1
    ksp.solve(source, x)
    return ksp.getIterationNumber() if ksp.getConvergedReason() > 0 else "diverges"


def line() -> str:
    """Plessix's Appendix A.

    257 points at 5 m between two zeros, 2000 m/s, 10 Hz and a source in the middle: BiCGSTAB's
    iterations to 1e-5. parhelm has no 1D meshes, so this is the same cycle from PETSc's stock parts.
    """
    rows = [
        ["none", 440, _line_iterations(None, 0), ""],
        *(
            [f"βi = {b}", n, _line_iterations(b, 1), _line_iterations(b, 6)]
            for b, n in ((0.1, 7), (1, 19))
        ),
    ]
    return table("preconditioner | paper | solved exactly | one V-cycle of 6 levels", rows)


def first_guess() -> str:
    """Whether a first guess helps.

    Multigrid's iterations in the salt model on 60³ unknowns, from zero and from an earlier solution:
    that of a neighbouring source, or that in a model changed by a smooth bump, as by an inversion's step.
    """
    from parhelm.solvers.multigrid.methods import MultigridMethod

    model, settings = (
        parhelm.builtin_model("salt", (40, 40, 40), 60),
        parhelm.Modelling(grid="model"),
    )
    bump = np.exp(-(((np.indices(model.vp.shape) - 20) / 12) ** 2).sum(axis=0))
    solver = MultigridMethod(settings).create(MPI.COMM_SELF)

    def field(change=0.0, move=0.0, guess=None):
        operator = serial_operator(model.replace(vp=model.vp * (1 + change * bump)), 5, settings)
        with petsc_options(ACCURACY, {}):
            solver.set_up(operator)
            return solver.solve(operator.sources(np.array([[1200 + move, 1200, 60]])), guess).values

    first, rows = field(), [["zero", solver.iterations[0]]]
    cases = {f"a source {m / 300:g} wavelengths away": {"move": m} for m in (30, 150)}
    for name, how in (
        cases | {f"a model {c:.1%} off": {"change": c} for c in (0.02, 0.002)}
    ).items():
        field(**how, guess=first)
        rows.append([name, solver.iterations[0]])
    solver.destroy()
    return table("first guess | iterations", rows)


def inversion() -> str:
    """A 3D inversion by multigrid.

    `options/anomaly3d-*.opts` on 2 ranks that share the domain. The error is that of the lens: the
    model's, relative to the starting model's.
    """
    folder, cube = example("anomaly3d"), "-model_shape 25,25,25 -model_spacing 20"
    command(f"model -builtin lens {cube} -velocities 2000,1800,2000 -output true.h5", folder)
    command(f"model -builtin uniform {cube} -output start.h5", folder)
    command("forward -options_file options/anomaly3d-forward.opts", folder)
    seconds = command("invert -options_file options/anomaly3d-invert.opts", folder, 2)[0]
    true, found = (parhelm.read_model(folder / f"{name}.h5").vp for name in ("true", "recovered"))
    row = seconds, f"{error(found - 2000, true - 2000):.0%}", found.min(), true.min()
    return table("s | error left | least vp | true least vp", [row])


SECTIONS = plessix, stock, growth, many_sources, line, first_guess, inversion
