"""Acoustic shots by Devito, at order 8 with a sponge. Prints its measurements as JSON."""

import json
import os
import resource
import sys
import time

os.environ.update(DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="ERROR")

import devito
import numpy as np
import segyio


def _ramp(cells):
    """Return twice the nepers that a wave loses in each cell of a sponge."""
    return 4 * 5 * (np.arange(1, cells + 1) / cells) ** 3 / cells


class Shots:
    """A 2D model, and operators that step a field through it."""

    def __init__(self, path, nx, nz, spacing, length, sponge=((40, 40), (40, 40))):
        vp = np.fromfile(path, "<f4").reshape(int(nx), int(nz))
        self.spacing, self.width = float(spacing), float(spacing) * (int(nx) - 1)
        self.dt = 0.5 * self.spacing / float(vp.max())  # Order 8 is stable to 0.55.
        self.steps = int(float(length) / self.dt)
        shape, origin = vp.shape + np.sum(sponge, axis=1), -self.spacing * np.array(sponge)[:, 0]
        self.grid = devito.Grid(tuple(shape), tuple((shape - 1) * self.spacing), tuple(origin))
        self.m, self.damp = (devito.Function(name=name, grid=self.grid) for name in ("m", "damp"))
        self.m.data[:] = np.pad(vp, sponge, "edge") ** -2.0
        x, z = (
            np.r_[_ramp(before)[::-1], np.zeros(count), _ramp(after)]
            for count, (before, after) in zip(vp.shape, sponge, strict=True)
        )
        self.damp.data[:] = (x[:, None] + z) * np.sqrt(self.m.data) / self.spacing

    def points(self, name, x, z):
        points = devito.SparseTimeFunction(name=name, grid=self.grid, npoint=len(x), nt=self.steps)
        points.coordinates.data[:] = np.c_[x, np.full(len(x), z)]
        return points

    def ricker(self, peak):
        a2 = (np.pi * (peak * self.dt * np.arange(self.steps) - 1.5)) ** 2
        return (1 - 2 * a2) * np.exp(-a2)

    def stepper(self, name, sources, receivers, *, backward=False, extra=lambda u: []):
        u = devito.TimeFunction(name=name, grid=self.grid, time_order=2, space_order=8)
        new, rate = (u.backward, u.dt.T) if backward else (u.forward, u.dt)
        update = devito.Eq(new, devito.solve(self.m * u.dt2 - u.laplace + self.damp * rate, new))
        inject = sources.inject(new, sources * self.grid.time_dim.spacing**2 / self.m)
        operator = devito.Operator(
            [update, inject, receivers.interpolate(u), *extra(u)], subs=self.grid.spacing_map
        )

        def run():
            u.data[:] = 0
            operator(dt=self.dt, time_m=1, time_M=self.steps - 2)

        return run


def pair(*model):
    """Time a forward and an adjoint run."""
    shots = Shots(*model)
    source, back = (shots.points(name, [shots.width / 2], 50) for name in ("source", "back"))
    receivers = shots.points("receivers", np.linspace(550, shots.width - 275, 384), 50)
    source.data[:, 0] = shots.ricker(8)
    runs = shots.stepper("u", source, receivers), shots.stepper("v", receivers, back, backward=True)
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        for run in runs:
            run()
        seconds.append(time.perf_counter() - start)
    assert 0 < abs(back.data).max() < np.inf
    return {"seconds": min(seconds[1:])}


def rtm(*model):
    """Time the migration of 16 shots, with the source's field kept at 2.5 times the Nyquist rate."""
    shots = Shots(*model)
    every = int(1 / (5 * 12 * shots.dt))
    slow = devito.ConditionalDimension("slow", parent=shots.grid.time_dim, factor=every)
    kept = devito.TimeFunction(
        name="kept", grid=shots.grid, time_dim=slow, save=shots.steps // every + 1
    )
    image = devito.Function(name="image", grid=shots.grid)
    source, back = (shots.points(name, [0], 40) for name in ("source", "back"))
    receivers = shots.points("receivers", np.arange(0, shots.width, 40), 40)
    source.data[:, 0] = shots.ricker(5)
    runs = (
        shots.stepper("u", source, receivers, extra=lambda u: [devito.Eq(kept, u)]),
        shots.stepper(
            "v", receivers, back, backward=True, extra=lambda v: [devito.Inc(image, kept * v)]
        ),
    )
    for count in 1, 16:  # The first compiles.
        start = time.perf_counter()
        for x in 500 + 600 * np.arange(count):
            source.coordinates.data[0, 0] = x
            for run in runs:
                run()
    assert 0 < abs(image.data).max() < np.inf
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    return {"seconds": time.perf_counter() - start, "peak": peak}


def streamer(path, nx, nz, spacing, length, output):
    """Write 36 shots of a 7 Hz Ricker wavelet into a 4 km streamer as SEG-Y.

    The direct wave grazes the upper sponge, which must be kilometres thick not to echo it.
    """
    shots = Shots(path, nx, nz, spacing, length, ((100, 100), (300, 150)))
    offsets = np.arange(200, 4001, 40)
    source, receivers = shots.points("source", [0], 40), shots.points("receivers", offsets, 40)
    source.data[:, 0], traces = shots.ricker(7), []
    run = shots.stepper("u", source, receivers)
    for x in np.r_[1200:9901:250][:36]:
        source.coordinates.data[0, 0], receivers.coordinates.data[:, 0] = (
            x,
            np.maximum(x - offsets, 0),
        )
        run()
        times = np.arange(0, float(length) - 0.02, 0.004)
        for offset, trace in zip(offsets[offsets <= x], receivers.data.T, strict=False):
            traces.append(
                (x, x - offset, np.interp(times, shots.dt * np.arange(shots.steps), trace))
            )
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1e3 * times, len(traces)
    with segyio.create(output, spec) as file:
        for index, (sx, gx, trace) in enumerate(traces):
            words = {"sx": int(sx), "gx": int(gx), "sdepth": 40, "gelev": -40, "dt": 4000}
            file.header[index] = {getattr(segyio.su, word): value for word, value in words.items()}
            file.trace[index] = trace.astype(np.float32)
    return {}


if __name__ == "__main__":
    result = globals()[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(result | {"name": f"Devito {devito.__version__}"}))
