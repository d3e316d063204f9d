"""Measured hammer lines, from their field files to a shear-velocity section."""

from pathlib import Path

import h5py
import numpy as np
from harness import apart, command, data_folder, example, peer, table

import parhelm
from parhelm.core.agreement import phase_agreement

SODA_BAND = 14, 17, 20, 24, 28, 33, 38
SODA = "-data data/soda/Shot_*.sg2 -sources 0:94:2,0 -receivers 0:94:2,0"
RECIPE = "-options_file options/land.opts"
DEFAULTS = (
    "-physics elastic -free_surface -source_type force_z -components z -rho 1800 -q 15 "
    "-parameters vs,vp -estimate_source each -min_offset 4 -max_offset 40 -withhold 4"
)
ELASTIC = {"physics": "elastic", "source_type": "force_z", "free_surface": True}


def gradient_start(path: Path, first: float, last: float, depth: float) -> None:
    """Write the plain gradient: vs = 140 m/s + 28/s × depth, and vp 2.7 times that."""
    vs = np.tile(140 + 28 * np.arange(0, depth + 0.1, 0.5), (int(2 * (last - first)) + 1, 1))
    parhelm.write(path, parhelm.Model(2.7 * vs, 0.5, (first, 0), vs=vs))


def _means(result: Path, *columns: str) -> list[float]:
    with h5py.File(result) as file:
        return [float(file["fit"][f"{column}_agreement"][()].mean()) for column in columns]


def on_a_fine_mesh(result: Path, as_fitted: bool = False) -> float:
    """Return the withheld shots' agreement on a fine mesh, with the records untouched or `as_fitted`."""
    line = [(x, 0) for x in range(0, 95, 2)]
    records = parhelm.open_records(
        data_folder() / "soda" / "Shot_*.sg2",
        sources=line,
        receivers=line,
        choice=parhelm.TraceChoice(channels="1:48"),
    )
    raw = parhelm.to_frequencies(records, SODA_BAND)
    with h5py.File(result) as file:
        withheld, fitted = file["withheld_sources"][()], file["observed/data"][()]
    raw = raw.select(traces=(raw.survey.offsets >= 4) & (raw.survey.offsets <= 40))
    settings = parhelm.Modelling(**ELASTIC, points_per_wavelength=24, components="z")
    modelled = parhelm.forward(parhelm.read_model(result), raw.survey, SODA_BAND, settings=settings)
    shots = raw.survey.traces[:, 0]
    pairs = zip(fitted if as_fitted else raw.values, modelled.values, strict=True)
    return float(np.mean([phase_agreement(*pair, shots)[withheld] for pair in pairs]))


def soda() -> str:
    """Shear velocity under the Soda line.

    Each run reads the 48 SEG-2 files on 2 ranks, and fits 14, 17, 20, 24, 28, 33 and 38 Hz at offsets
    of 4 to 40 m without every fourth shot. The start is vs = 140 m/s + 28/s × depth to 20 m, on a grid
    of 0.5 m, with vp 2.7 times that or from the first arrivals. The table gives the mean phase
    agreement. The target is 0.88 on the withheld shots of the first row, in under 300 s.

    The fine mesh has 24 points a shear wavelength. The untouched records have no
    point-to-line correction and no window. `options/land.opts` was tuned on the first row and on WGHS,
    with their withheld shots in view. The data are by Steiner and Flores Orozco (2023).
    """
    folder, rows = example("land"), []
    gradient_start(folder / "start.h5", -5, 99, 20)
    command(
        "invert -method traveltime -model start.h5 -picks data/soda/picks.pck -channels 1:48 "
        "-sources 0:94:2,0 -receivers 0:94:2,0 -pick_delay 0.009 -output picked.h5",
        folder,
        ranks=2,
    )
    runs = {
        "`land.opts`": ("soda.h5", f"{RECIPE} -model start.h5"),
        "the same, with vp from the picks": ("from-picks.h5", f"{RECIPE} -model picked.h5"),
        "default misfit and stages": ("defaults.h5", f"{DEFAULTS} -model start.h5"),
    }
    band, seconds = ",".join(map(str, SODA_BAND)), []
    for name, (output, options) in runs.items():
        line = f"invert {options} {SODA} -channels 1:48 -frequencies {band} -output {output}"
        seconds.append(command(line, folder, ranks=2)[0])
        fit = _means(folder / output, "start_withheld", "used", "withheld")
        fine = [
            apart(on_a_fine_mesh, folder / output, how, ranks=2).result for how in (True, False)
        ]
        rows.append([name, *(f"{value:.3f}" for value in fit + fine)])
    head = "options | start, withheld | used | withheld | on a fine mesh | and untouched"
    return f"{table(head, rows)}\n\nThe first row takes {seconds[0]:.0f} s."


def _rayleigh_errors(result: Path, frequencies: np.ndarray) -> np.ndarray:
    """Return how far the Rayleigh speed of the mean layers under the spread is from the authors'."""
    model = parhelm.read_model(result)
    under = (model.grid.coordinates(0) >= 0) & (model.grid.coordinates(0) <= 46)
    thickness = np.r_[0.25, np.full(model.grid.shape[1] - 1, 0.5)]
    speeds = {name: 1 / (1 / model.parameters[name][under]).mean(axis=0) for name in ("vp", "vs")}
    layers = result.with_suffix(".npz")
    np.savez(
        layers,
        thickness=thickness,
        rho=model.rho[under].mean(axis=0),
        frequencies=frequencies,
        **speeds,
    )
    curve = np.loadtxt(data_folder() / "wghs" / "nz_wghs_rayleigh_0.txt")
    return peer("disba_curve.py", layers) * np.interp(frequencies, curve[:, 0], curve[:, 1]) - 1


def wghs() -> str:
    """Rayleigh speeds at WGHS.

    `options/land.opts` inverts the 40 SEG-2 files on 2 ranks, from the same gradient as at Soda. The
    recovered slowness is averaged along the spread, and disba gives the fundamental mode of those
    layers. The table gives its difference from the curve of Vantassel, Cox, Wotherspoon and Green,
    whose data these are. The target is 5% from 10 to 35 Hz.

    The records are noisy under 14 Hz, which is why the first row takes every hertz there; that choice
    was made after seeing the second row. The two withheld shots lie 20 m off the ends, over ground
    that no fitted shot crosses, and the section between holds more detail than six shots support.
    """
    folder, rows = example("land"), []
    gradient_start(folder / "wghs-start.h5", -23, 69, 25)
    frequencies = np.array([10.0, 12, 14, 17, 20, 24, 28, 35])
    for band in "8:16:1,18,20,23,27,31,35", "10,12,14,17,20,24,28,35":
        line = f"invert {RECIPE} -model wghs-start.h5 -data data/wghs/*.dat -frequencies {band}"
        seconds, _ = command(f"{line} -output wghs.h5", folder, ranks=2)
        errors = [f"{value:+.1%}" for value in _rayleigh_errors(folder / "wghs.h5", frequencies)]
        fit = _means(folder / "wghs.h5", "used", "withheld")
        rows.append([f"`{band}`", *errors, *(f"{value:.2f}" for value in fit), seconds])
    columns = " | ".join(f"{frequency:g} Hz" for frequency in frequencies)
    return table(f"`-frequencies` | {columns} | used | withheld | seconds", rows)


SECTIONS = soda, wghs
