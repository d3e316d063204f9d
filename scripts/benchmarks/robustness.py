"""Waveform inversion of imperfect data, and from poor starts."""

import resource

import numpy as np
from harness import apart, command, error, example, marmousi, peer, raw_model, table

import parhelm


def _inverted(folder, name, options, output):
    seconds = command(
        f"invert -options_file options/{name}.opts {options} -output {output}.h5", folder, 2
    )[0]
    command(f"plot {output}.h5 -output {output}.png", folder)
    return parhelm.read_model(folder / f"{output}.h5"), seconds


def streamer_records():
    """Return Devito's streamer records of Marmousi2, which are made once."""
    folder = example("streamer")
    if not (folder / "shots.sgy").exists():
        fine = parhelm.resample(marmousi(), 10)
        fine.vp.astype("<f4").tofile(folder / "fine.bin")
        model = folder / "fine.bin", *fine.grid.shape, 10
        peer("devito_shots.py", "streamer", *model, 5, folder / "shots.sgy", threads=2)
    return parhelm.read_records(folder / "shots.sgy")


def with_wild_traces(records):
    """Replace one trace in 20 by white noise with ten times the records' root mean square."""
    random = np.random.default_rng(0)
    wild = random.permutation(len(records.seismograms))[: len(records.seismograms) // 20]
    size = 10 * records.seismograms.std()
    records.seismograms[wild] = random.normal(0, size, (len(wild), records.samples))
    return records


def streamer() -> str:
    """Marmousi2 from another program's records.

    Devito steps 36 shots into a 4 km streamer on a 10 m grid, and segyio writes them.
    `options/marmousi-streamer.opts` inverts them from `smooth2` on 2 ranks, without the wavelet. In the noisy
    copy, 5% of the traces are white noise with ten times the records' root mean square.
    """
    folder, true = example("streamer"), marmousi()
    parhelm.write(folder / "noisy.sgy", with_wild_traces(streamer_records()))
    start, clean, rows = error(marmousi("smooth2").vp, true.vp), 0, []
    for data, misfit in ("shots", "l2"), ("noisy", "l2"), ("noisy", "huber"), ("noisy", "student"):
        model, seconds = _inverted(
            folder, "marmousi-streamer", f"-data {data}.sgy -misfit {misfit}", f"{data}-{misfit}"
        )
        gain = start - error(model.vp, true.vp)
        clean = clean or gain
        rows.append(
            [
                data.replace("shots", "clean"),
                misfit,
                f"{start - gain:.2%}",
                f"{gain / start:.0%}",
                f"{gain / clean:.0%}" if clean > 0 else "",
                seconds,
            ]
        )
    return table(
        f"records | misfit | error, from {start:.2%} | cut by | of the clean gain | s", rows
    )


def _spread(model, step, frequencies):
    width = model.grid.extent[0]
    survey = parhelm.Survey(
        *([(x, 4 * step / 10) for x in np.arange(step, width, n * step)] for n in (3, 0.8))
    )
    return parhelm.forward(
        model, survey, frequencies, settings=parhelm.Modelling(points_per_wavelength=7)
    )


def reconstruction() -> str:
    """Wavefield reconstruction against cycle skipping.

    A fixed spread of 33 sources and 124 receivers over Marmousi2, from `start_1D`, on 2 ranks.
    `options/marmousi-wri.opts` finds a smooth model at 4, 4.5 and 5 Hz, by either optimizer. Plain
    inversion at ten frequencies from 4 to 11 Hz then finishes each, by
    `options/marmousi-finish.opts`.
    """
    folder, true, start = example("wri"), marmousi(), marmousi("start_1D")
    frequencies = 4, 4.5, 5, 5.5, 6, 6.5, 7.5, 8.5, 9.5, 11
    parhelm.write(folder / "data.h5", _spread(true, 100, frequencies))
    parhelm.write(folder / "none.h5", start)
    rows = []
    for name in "none", "lbfgs", "wri":
        first, seconds = start, 0.0
        if name != "none":
            first, seconds = _inverted(folder, "marmousi-wri", f"-optimizer {name}", name)
        last, more = _inverted(folder, "marmousi-finish", f"-model {name}.h5", f"{name}-finished")
        rows.append([name, *(f"{error(m.vp, true.vp):.2%}" for m in (first, last)), seconds + more])
    return table("first step | error after it | finished | s", rows)


def gas() -> str:
    """vp and Q together.

    `options/gas-invert.opts` on 2 ranks, at 3 to 16 Hz. The zone is where the true Q is under 40, and a
    mean is that of 1/Q.
    """
    folder, true = example("gas"), raw_model("gas/gasv160_398.bin", (398, 160), 10)
    true = true.replace(q=np.fromfile(folder / "data/gas/gasq160_398.bin", "<f4").reshape(398, 160))
    parhelm.write(folder / "data.h5", _spread(true, 50, [3, 4.5, 6.5, 9, 12, 16]))
    parhelm.write(folder / "true.h5", true)
    found, seconds = _inverted(folder, "gas-invert", "", "recovered")
    command("plot recovered.h5 -reference true.h5 -parameter q -output q.png", folder)
    zone = true.q < 40
    rows = [
        [name, *(1 / np.mean(1 / q[part]) for part in (zone, ~zone))]
        for name, q in (("true", true.q), ("recovered", found.q))
    ]
    likeness = np.corrcoef(1 / true.q.ravel(), 1 / found.q.ravel())[0, 1]
    return (
        f"{table('Q | in the zone | outside', rows)}\n\nThe correlation "
        f"of 1/Q with the truth is {likeness:.2f}, after {seconds:.0f} s."
    )


def _resident(solver):
    from parhelm.inversion.optimisers import Optimiser
    from parhelm.runtime.petsc import MPI

    true, sizes, step = parhelm.builtin_model("faulted", (121, 41), 25), [], Optimiser.step

    def watched(*given):
        sizes.append(
            max(MPI.COMM_WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 1024
        )
        return step(*given)

    Optimiser.step, groups = (
        watched,
        {"frequency_groups": 1, "source_groups": 1} if solver == "mumps" else {},
    )
    how = parhelm.Optimization(iterations=50, tolerance=0)
    parhelm.invert(
        parhelm.smooth(true, 150),
        _spread(true, 100, [4, 5, 6, 7]),
        optimization=how,
        settings=parhelm.Modelling(solver=solver, grid="model", **groups),
    )
    return len(sizes), sizes[20], sizes[-1]


def memory() -> str:
    """Memory over a long inversion.

    The largest rank's peak in MB, over four stages of 50 iterations in a small model. Under MUMPS the ranks
    share the domain.
    """
    cases = ("frontal", 1), ("frontal", 2), ("mumps", 2)
    return table(
        "solver | ranks | iterations | after 20 | at the end",
        [[*case, *apart(_resident, case[0], ranks=case[1]).result] for case in cases],
    )


SECTIONS = streamer, reconstruction, gas, memory
