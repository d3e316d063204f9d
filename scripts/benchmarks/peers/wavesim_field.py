"""One source's field at 20 Hz by wavesim, in a model at 10 m set in 2000 m/s. Prints JSON."""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from wavesim.simulate import simulate

MARGIN, WAVELENGTH, CELL = 6, 100.0, 10.0

permittivity = np.pad((2000 / np.load(sys.argv[1])) ** 2, MARGIN, constant_values=1)
steps = np.arange(-5, 7) - 0.5  # The source lies midway between two nodes.
source = (np.sinc(steps) * np.kaiser(12, 5))[:, None, None].astype(np.complex64)
start = time.perf_counter()
field, iterations, _ = simulate(
    permittivity[..., None].astype(np.complex64),
    [(source, (MARGIN + 344, MARGIN, 0))],
    WAVELENGTH,
    CELL,
    boundary_width=6 * WAVELENGTH,
    periodic=(False, False, True),
    use_gpu=False,
)
seconds = time.perf_counter() - start
places = MARGIN + 699 * np.arange(1, 70) / 70
distances = places[:, None] - np.arange(len(field))
weights = (
    np.sinc(distances) * np.i0(5 * np.sqrt(np.clip(1 - (distances / 6) ** 2, 0, 1))) / np.i0(5)
)
line = (weights * (abs(distances) < 6)) @ field[:, MARGIN + 120].ravel().conj()
result = {"seconds": seconds, "real": line.real.tolist(), "imaginary": line.imag.tolist()}
print(json.dumps(result | {"name": f"wavesim {version('wavesim')}", "iterations": iterations}))
