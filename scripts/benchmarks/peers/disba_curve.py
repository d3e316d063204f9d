"""Print disba's fundamental Rayleigh speeds for the layers and frequencies in a .npz file."""

import json
import sys

import numpy as np
from disba import PhaseDispersion

given = np.load(sys.argv[1])
layers = [given[name] / 1e3 for name in ("thickness", "vp", "vs", "rho")]
curve = PhaseDispersion(*layers, dc=5e-4)(1 / given["frequencies"][::-1])
print(json.dumps((1e3 * curve.velocity[::-1]).tolist()))
