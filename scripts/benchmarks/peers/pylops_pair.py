"""A forward and an adjoint product of PyLops' Numba Kirchhoff on a moving spread. Prints JSON."""

import json
import os
import resource
import sys
import time
import warnings

os.environ["CUPY_PYLOPS"] = "0"

import numpy as np
import pylops

warnings.simplefilter("ignore")
given = np.load(sys.argv[1])
x, z, times, tables = given["x"], given["z"], given["times"], given["tables"]
wavelet, _, centre = pylops.utils.wavelets.ricker(times[:21], f0=float(given["peak"]))
shots = [
    pylops.waveeqprocessing.Kirchhoff(
        z, x, times, np.zeros((2, 1)), np.zeros((2, len(ends))), 1500, wavelet, centre,
        mode="byot", trav=(tables[[ends[0, 0]]].T.copy(), tables[ends[:, 1]].T.copy()),
        engine="numba", dtype="float32",
    )
    for ends in given["ends"]
]  # fmt: skip
for shot in shots:  # Each would compile its own copy of the kernels.
    shot._kirch_matvec, shot._kirch_rmatvec = shots[0]._kirch_matvec, shots[0]._kirch_rmatvec
operator, r = pylops.VStack(shots), np.ones(len(x) * len(z), np.float32)
seconds = []
for _ in range(3):
    start = time.perf_counter()
    image = operator.H @ (operator @ r)
    seconds.append(time.perf_counter() - start)
assert 0 < abs(image).max() < np.inf
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
print(json.dumps({"name": f"PyLops {pylops.__version__}", "seconds": min(seconds), "peak": peak}))
