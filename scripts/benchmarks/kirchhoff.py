"""Least-squares Kirchhoff migration, after De Roeck."""

import numpy as np
from harness import apart, command, error, example, peer, table, timed
from matplotlib.figure import Figure
from scipy import sparse

import parhelm
from parhelm.imaging.direct import Direct
from parhelm.imaging.kirchhoff import WATER_LEVEL
from parhelm.imaging.migration import levelled
from parhelm.linalg import truncated
from parhelm.linalg.least_squares import Problem
from parhelm.modelling.rays import acquisition
from parhelm.rays.kirchhoff import KirchhoffOperator
from parhelm.rays.traveltimes import traveltimes
from parhelm.runtime.divided_model import divide
from parhelm.runtime.petsc import MPI

WAVELET = parhelm.Ricker(70, 0)


def _problem(shape=(95, 101), shots=50, samples=100, dt=0.002):
    """Return the smooth model, the reflectivity, and the acquisition. The paper gives only the sizes."""
    model = parhelm.builtin_model("gradient", shape, (10, 2), velocities=(1500, 1800))
    r = np.diff(np.log(parhelm.builtin_model("faulted", shape).vp), axis=1, prepend=np.log(1500))
    places = np.c_[10.0 * np.arange(shape[0]), np.zeros(shape[0])]
    first = (shape[0] - shots + 24) // 2
    traces = [(shot, first + shot - channel) for shot in range(shots) for channel in range(1, 25)]
    survey = parhelm.Survey(places[first : first + shots], places, traces)
    recording = parhelm.Recording(record_length=(samples - 1) * dt, dt=dt)
    return model, r, acquisition(survey, recording, WAVELET, parhelm.Kirchhoff())


def _posed(noise, **settings):
    """Return Problem 1's operator, its noisy problem, diag(BᵀB), and the error of an image where it
    is lit."""
    model, r, setting = _problem()
    operator = KirchhoffOperator(model := divide(model), setting)
    clean = parhelm.Records(setting.survey, operator.forward(r), setting.dt)
    norms, data = operator.diagonal(), parhelm.add_noise(clean, noise).seismograms
    problem, is_lit = (
        Problem(
            operator,
            data,
            model.slabs,
            (norms > 0) / np.sqrt(levelled(norms, model, WATER_LEVEL)),
            parhelm.LeastSquares(**settings),
        ),
        norms > 0.01 * np.median(norms[norms > 0]),
    )
    return operator, problem, norms, lambda x: error(x[is_lit], r[is_lit])


def _errors(noise, most, **settings):
    _, problem, _, measure = _posed(noise, **settings)
    errors = [1.0]
    return problem.iterate(0, most, lambda x: errors.append(measure(x))), errors, measure


def stopping() -> str:
    """When to stop, on De Roeck's Problem 1.

    24 receivers, 50 shots, 100 samples and 95×101 nodes. The error is the
    image's, where diag(BᵀB) is over 1% of its median. Figure 14's U-shaped curves for each iteration are in
    `build/benchmarks/deroeck`, with the images of `options/deroeck-*.opts`.
    """
    figure, rows = Figure(figsize=(7, 4.5), layout="constrained"), []
    axes = figure.subplots()
    for noise, most in (0.01, 650), (0.05, 250), (0.1, 150):
        errors = _errors(noise, most)[1]
        rules = [
            _errors(noise, most, **rule) for rule in ({"auto_stop": True}, {"noise_level": noise})
        ]
        found = [measure(solution.x) for solution, _, measure in rules]
        rows.append(
            [
                f"{noise:.0%}",
                int(np.argmin(errors)),
                min(errors),
                errors[-1],
                *(f"{e / min(errors) - 1:+.1%}" for e in found),
            ]
        )
        if noise == 0.05:
            axes.plot(errors, label="lsqr")
    for name in "orthodir", "cgme", "mbtt":
        axes.plot(_errors(0.05, 150, lsq_ksp_type=name)[1], label=name)
    axes.set(xlabel="iteration", ylabel="relative error", ylim=(0, 1.2))
    axes.legend()
    figure.savefig((folder := example("deroeck")) / "errors.png")
    model, r, setting = _problem()
    for name, content in (
        ("smooth", model),
        ("r", parhelm.Image(r, model.grid)),
        ("streamer", setting.survey),
    ):
        parhelm.write(folder / f"{name}.h5", content)
    command("forward -options_file options/deroeck-forward.opts", folder)
    sweep = "-iterations 200 -tikhonov 1e-5,1e-4,3e-4,1e-3,3e-3,0.01,0.1"
    for name, options in ("plain", ""), ("stopped", "-auto_stop"), ("corner", sweep):
        command(
            f"migrate -options_file options/deroeck-migrate.opts {options} -output {name}.h5",
            folder,
            2,
        )
        command(f"plot {name}.h5 -output {name}.png", folder)
    for view in "l_curve", "illumination":
        command(f"plot corner.h5 -show {view} -output {view}.png", folder)
    operator, _, _, measure = _posed(0.05)
    corner = parhelm.read_image(folder / "corner.h5")
    alpha = corner.tables["l_curve"]["tikhonov"][corner.tables["l_curve"]["is_corner"]][0]
    head = "noise | best iteration | its error | at the last | `-auto_stop`, over the best | `-noise_level`"
    closing = (
        f"B(δ) has {operator.entries():,} entries. At 5% noise the L-curve's corner "
        f"is at `-tikhonov {alpha:g}`, with an error of {measure(corner.values):.3g}."
    )
    return f"{table(head, rows)}\n\n{closing}"


def truncation() -> str:
    """Truncated pivoted QR on Problem 1.

    With 5% noise, from the normal equations. To deconvolve first is to apply the convolution's
    pseudo-inverse, truncated at 1e-2, and then solve with B(δ) alone, as in the paper's section 4.7.
    """
    operator, problem, norms, measure = _posed(0.05)
    direct, live = Direct("pqr_normal", operator, problem, norms), np.flatnonzero(norms)
    whole = direct.factor(1e-5)
    spikes = sparse.vstack([operator.spike_matrix(batch) for batch in operator.batches], "csr")[
        :, live
    ]
    plain = truncated.from_normal_equations((spikes.T @ spikes).toarray(), 1e-5)
    deconvolved, rows = (
        (problem.data @ np.linalg.pinv(operator.signature.matrix.toarray(), 1e-2).T).ravel(),
        [],
    )
    for threshold in 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4:
        image = np.zeros(norms.shape)
        image.flat[live] = plain.truncated(threshold).solve(
            lambda x: spikes @ x, lambda y: spikes.T @ y, deconvolved
        )
        factor = whole.truncated(threshold)
        rows.append([threshold, len(factor.r), measure(direct.shortest(factor).x), measure(image)])
    return table("truncation | rank | error | deconvolved first", rows)


def _large():
    return _problem((245, 381), 200, 400, 0.00125)


def _pair():
    model, _, setting = _large()
    operator = KirchhoffOperator(model := divide(model, MPI.COMM_WORLD), setting)
    r = np.ones(model.parts["vp"].shape)
    return timed(lambda: operator.adjoint(operator.forward(r)), 5)[0], MPI.COMM_WORLD.allreduce(
        operator.entries()
    )


def speed() -> str:
    """The operator's speed on Problem 2.

    24 receivers, 200 shots, 400 samples and 245×381 nodes: one forward and one adjoint product, matrix-free.
    PyLops has fixed spreads only, so it gets an operator a shot, on the same traveltimes, without
    amplitudes and in single precision. Memory is summed over the ranks.
    """
    model, _, setting = _large()
    grid, survey = model.grid, setting.survey
    tables = np.array(
        [traveltimes(model.vp, grid, point).ravel() for point in survey.receivers], np.float32
    )
    ends = (
        np.c_[survey.sources[survey.traces[:, 0], 0] // 10, survey.traces[:, 1]]
        .astype(int)
        .reshape(200, 24, 2)
    )
    np.savez(
        path := example("deroeck") / "peer.npz",
        x=grid.coordinates(0),
        z=grid.coordinates(1),
        times=setting.times,
        tables=tables,
        ends=ends,
        peak=70,
    )
    rows = []
    for cores in 1, 2:
        ours, theirs = apart(_pair, ranks=cores), peer("pylops_pair.py", path, threads=cores)
        rows.append(
            [
                cores,
                ours.result[0],
                sum(ours.peaks),
                theirs["seconds"],
                theirs["peak"],
                theirs["seconds"] / ours.result[0],
            ]
        )
    closing = (
        f"B(δ) has {ours.result[1]:,} entries. Two "
        f"ranks are {rows[0][1] / rows[1][1]:.2f} times as fast as one."
    )
    return f"{table('cores | s | GB | ' + theirs['name'] + ', s | GB | ratio', rows)}\n\n{closing}"


SECTIONS = stopping, truncation, speed
