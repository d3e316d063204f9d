"""Turn a file of the Institut Fresnel's TM measurements into calibrated scattered data.

    python scripts/fresnel.py dielTM_dec8f.txt data.h5 air.h5
    parhelm invert -options_file options/fresnel.opts

The microwaves obey the 2D Helmholtz equation with v = c/√ε.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.special import hankel2

import parhelm

LIGHT = 299_792_458.0
SET_UPS = {"diel": (0.72, 10, 0.76, 5), "Foam": (1.67, 45, 1.67, 1)}
"""By the start of a file's name: the sources' radius and step in degrees, then the receivers'."""


def _ring(radius, degrees):
    return radius * np.c_[np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]


def read_fresnel(path):
    """Return the scattered data. Each frequency's wavelet matches the incident field opposite the source."""
    source_radius, source_step, receiver_radius, receiver_step = SET_UPS[Path(path).name[:4]]
    rows = np.array(
        [
            line.split()
            for line in Path(path).read_text("latin-1").splitlines()
            if line.strip()[:1].isdigit()
        ],
        float,
    )
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0], rows[:, 2]))]
    frequencies = 1e9 * np.unique(rows[:, 2])
    rows = rows.reshape(len(frequencies), -1, 7)
    traces = rows[0, :, :2].astype(int) - 1
    angles = [
        step * np.arange(count + 1)
        for step, count in zip((source_step, receiver_step), traces.max(axis=0), strict=True)
    ]
    survey = parhelm.Survey(
        _ring(source_radius, angles[0]), _ring(receiver_radius, angles[1]), traces
    )
    total, incident = rows[..., 3] + 1j * rows[..., 4], rows[..., 5] + 1j * rows[..., 6]
    opposite = survey.offsets > 0.999999 * survey.offsets.max()
    line_source = -0.25j * hankel2(0, 2 * np.pi * frequencies / LIGHT * survey.offsets.max())
    wavelet = incident[:, opposite].mean(axis=1) / line_source
    return parhelm.Data(survey, frequencies, total - incident, wavelet=wavelet, field="scattered")


def air():
    """Return the background: a square of 150 mm around the origin."""
    return parhelm.Model(np.full((61, 61), LIGHT), 0.0025, -0.075)


if __name__ == "__main__":
    parhelm.write(sys.argv[2], read_fresnel(sys.argv[1]))
    parhelm.write(sys.argv[3], air())
