"""Contrast source inversion of measured microwave data."""

import sys
from itertools import product

import numpy as np
from harness import ROOT, command, data_folder, example, table

import parhelm

sys.path += [str(ROOT / "tests"), str(ROOT / "scripts")]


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


def measurements() -> str:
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
        f"{least:.0%} of the data, and {stated:.0%} at the stated centre and ε."
    )


SECTIONS = (measurements,)
