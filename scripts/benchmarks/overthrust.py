"""Gradients and inversions on the Overthrust and Marmousi2 models."""

import re

import numpy as np
from harness import (
    OVERTHRUST_FREQUENCIES,
    apart,
    command,
    data_folder,
    error,
    example,
    marmousi,
    overthrust,
    peer,
    raw_model,
    table,
    timed,
)
from scipy.linalg.blas import zgemm

import parhelm

REPEATS = 3


def _runs(settings, repeats=REPEATS, sources=1):
    """Return the seconds and results of the data and the gradient at 20.6 Hz."""
    true, start, survey = overthrust()
    x = np.linspace(*survey.sources[[0, -1], 0], sources * len(survey.sources))
    receivers = (
        survey.receivers if sources == 1 else np.c_[x[::sources] - 10, x[::sources] * 0 + 50]
    )
    survey = parhelm.Survey(np.c_[x, np.full_like(x, 50)], receivers)
    settings = parhelm.Modelling(grid="model", **settings)
    modelling, data = timed(lambda: parhelm.forward(true, survey, 20.6, settings=settings), repeats)
    fitting = parhelm.Fitting(estimate_source="each" if sources > 1 else None)
    seconds, result = timed(
        lambda: parhelm.gradient(start, data, settings=settings, fitting=fitting), repeats
    )
    return modelling, seconds, data.values, result.vp


def _operator():
    from parhelm.discretization.settings import Discretization
    from parhelm.physics.table import serial_operator

    _, start, survey = overthrust()
    return serial_operator(start, 20.6, Discretization(grid="model")), survey


def _plain_script(count=20):
    """Return the seconds of MUMPS LU and a `ksp.solve` for each field, from `count` of them."""
    from parhelm.runtime.petsc import PETSc

    operator, survey = _operator()
    matrix, sources = operator.matrix(), operator.sources(survey.sources)
    ksp, (x, b) = PETSc.KSP().create(), matrix.createVecs()
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType("mumps")
    factoring, solving = timed(ksp.setUp)[0], 0.0
    for source in sources[:count]:
        b.array[:] = source.toarray()[0]
        solving += timed(lambda: ksp.solve(b, x))[0]
    return factoring + solving * 2 * len(survey.sources) / count


def _rates():
    """Return the Gflop/s of zgemm, and of a downward substitution on 96 sources."""
    from parhelm.runtime.petsc import MPI
    from parhelm.solvers.frontal.solver import FrontalSolver

    square = np.ones((1000, 1000), complex, order="F")
    operator, survey = _operator()
    solver = FrontalSolver(0.0, False, MPI.COMM_SELF)
    solver.set_up(operator)
    factor = solver.pc.inverse.factor
    half, own = (
        factor.forward_substitute(operator.sources(survey.sources[:96])),
        np.diff(factor.tree.starts),
    )
    work = 8e-9 * 96 * own @ (np.diff(factor.tree.pointers) - own)
    seconds = timed(lambda: factor.back_substitute(half, 96), 3)[0]
    return 8 / timed(lambda: zgemm(1, square, square), 3)[0], work / seconds


def gradient() -> str:
    """One Overthrust gradient.

    20.6 Hz, 190 sources, 384 receivers, on the model's own grid (842×228 with its PML). Each time is
    the best of 3 calls in one process, or of 12 by the quicker frontal solver, with assembly, analysis and
    factorization included. The plain script factors the same matrix by MUMPS LU and calls `ksp.solve`
    for each field; 20 of its 380 solves are timed, and it is not charged for assembly or correlation.
    MUMPS is shown at the better of two block sizes.
    """
    blocks = [apart(_runs, {"solver": "mumps", "block_size": size}) for size in (32, 64)]
    runs = {
        "`-solver mumps`": min(blocks, key=lambda run: run.result[1]),
        "`-solver mumps`, 2 ranks": apart(_runs, {"solver": "mumps"}, ranks=2),
        "`-solver frontal`": apart(_runs, {}, 4 * REPEATS),
        "`-solver frontal`, 2 ranks": apart(_runs, {}, 4 * REPEATS, ranks=2),
    }
    plain, many = apart(_plain_script), apart(_runs, {}, 1, 10, ranks=2)
    _, seconds, values, vp = runs["`-solver mumps`"].result
    modelling = min(run.result[0] for run in blocks)
    rows = [("plain script", plain.result, seconds / plain.result, "", "", max(plain.peaks))]
    for name, run in runs.items():
        own = run.result
        rows.append((name, own[1], seconds / own[1], own[0], modelling / own[0], max(run.peaks)))
    peak, reached = apart(_rates).result
    frontal = runs["`-solver frontal`"].result
    head = "run | gradient (s) | speed against MUMPS | data alone (s) | speed against MUMPS | GB a rank"
    return (
        f"{table(head, rows)}\n\nWith ten times the sources, each of 2 ranks peaks at "
        f"{max(many.peaks):.2f} GB. The two solvers' data differ by {error(frontal[2], values):.0e} and\n"
        f"their gradients by {error(frontal[3], vp):.0e}. Substitution runs at {reached:.1f} Gflop/s, "
        f"{reached / peak:.0%} of zgemm's {peak:.1f}."
    )


def _all_frequencies():
    true, start, survey = overthrust()
    data = parhelm.forward(true, survey, OVERTHRUST_FREQUENCIES)
    return timed(lambda: parhelm.gradient(start, data), 2)[0]


def against_time_domain() -> str:
    """Eight frequencies against the time domain.

    The Overthrust gradient at all eight frequencies on 2 ranks, beside Devito on 2 OpenMP threads:
    order 8, 25 m, 8 s of record, a forward and an adjoint run of each of the 190 shots. Three shots
    are timed, after compilation. Devito is not charged for storing or correlating fields.
    """
    ours = apart(_all_frequencies, ranks=2).result
    path = data_folder() / "overthrust" / "overthrust_start_smooth2.vp"
    theirs = peer("devito_shots.py", "pair", path, 800, 186, 25, 8, threads=2)
    rows = [
        ("parhelm", ours, 190 * theirs["seconds"] / ours),
        (theirs["name"], 190 * theirs["seconds"], 1),
    ]
    return table("program | seconds | speed", rows)


def inversions() -> str:
    """Inversions.

    Each runs on 2 ranks from `options/NAME-invert.opts`, on data from `options/NAME-forward.opts`. The
    error is ‖vp − true‖/‖true‖. The data are parhelm's own and have no noise, and the options were tuned
    against the true models.
    """
    rows, raw = [], "-model_shape {} -model_spacing {}".format
    cases = {
        "overthrust": (*overthrust()[:2], "overthrust/overthrust_true.vp " + raw("800,186", 25)),
        "marmousi": (
            marmousi(),
            marmousi("smooth2"),
            "marmousi2/marmousi_II_marine.vp " + raw("500,174", 20),
        ),
    }
    for name, (true, start, reference) in cases.items():
        folder = example(name)
        command(f"forward -options_file options/{name}-forward.opts", folder, 2)
        seconds, _ = command(f"invert -options_file options/{name}-invert.opts", folder, 2)
        command(f"plot recovered.h5 -reference data/{reference} -output result.png", folder)
        errors = [
            error(m.vp, true.vp) for m in (start, parhelm.read_model(folder / "recovered.h5"))
        ]
        rows.append((name, *(f"{value:.2%}" for value in errors), seconds))
    return table("NAME | error at the start | at the end | seconds", rows)


def _default_inversion():
    true, start, survey = overthrust()
    data = parhelm.forward(true, survey, OVERTHRUST_FREQUENCIES)
    return error(parhelm.invert(start, data).model.vp, true.vp)


def defaults() -> str:
    """Overthrust with default options, beside GERMAINE.

    The start, survey, frequencies and noise-free data are those above, and no option is given.
    GERMAINE's error is computed from the model that Daniel Köhn published for the same case.
    """
    published = raw_model("overthrust/modelTest_vp_stage_8.bin", (800, 186), 25)
    rows = [
        ("parhelm", f"{apart(_default_inversion, ranks=2).result:.2%}"),
        ("GERMAINE", f"{error(published.vp, overthrust()[0].vp):.2%}"),
    ]
    return table("program | error at the end", rows)


def _run_line(line):
    import shlex
    import sys

    from parhelm.cli.main import main
    from parhelm.runtime.petsc import PETSc

    sys.argv[1:] = shlex.split(line)
    PETSc.Options().insertString(line.partition(" ")[2])
    return main()


def dry_run() -> str:
    """Memory that `-dry_run` predicts.

    Beside the peak resident memory of the busiest rank.
    """
    folder = example("memory")
    for name, shape in ("wide", "1400,500"), ("cube", "26,26,20"):
        command(
            f"model -builtin thrust -model_shape {shape} -model_spacing 20 -output {name}.h5",
            folder,
        )
    wide = f"-model {folder}/wide.h5 -frequencies 20 -progress none"
    cube = f"-model {folder}/cube.h5 -frequencies 20 -progress none"
    lines, patch = (
        "-sources 100:27000:400,30 -receivers 0:27000:50,40",
        "-sources 100:400:100,100:400:100,30",
    )
    shared = "-source_groups 1 -frequency_groups 1"
    cube = f"{cube} {patch} -receivers 0:500:25,9,40"
    cases = [
        ("2D data", f"forward {wide} {lines} -output {folder}/d.h5", 1),
        ("2D inversion", f"invert {wide} -data {folder}/d.h5 -peak_frequency 9 -iterations 1", 2),
        ("2D gradient by MUMPS", f"gradient {wide} -data {folder}/d.h5 -solver mumps", 1),
        ("3D data", f"forward {cube}", 1),
        ("3D data, compressed", f"forward {cube} -frontal_tolerance 1e-4", 1),
        ("3D data by MUMPS, one group", f"forward {cube} {shared}", 2),
    ]
    rows = []
    for name, line, ranks in cases:
        line += "" if "-output" in line else f" -output {folder}/out.h5"
        predicted = float(
            re.findall(r"peak memory: (\S+)", command(f"{line} -dry_run", folder, ranks)[1])[0]
        )
        peak = max(apart(_run_line, line, ranks=ranks).peaks)
        rows.append((name, ranks, predicted, peak, f"{predicted / peak - 1:+.0%}"))
    return table("job | ranks | predicted GB | measured GB | difference", rows)


SECTIONS = gradient, against_time_domain, inversions, defaults, dry_run
