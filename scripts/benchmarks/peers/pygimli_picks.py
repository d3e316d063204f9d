"""pyGIMLi's refraction tomography of some picks, judged by the withheld ones. Prints JSON."""

import json
import sys
import time

import numpy as np
import pygimli
from pygimli.physics import traveltime

given = np.load(sys.argv[1])
stations, pairs, times, is_withheld = (given[k] for k in ("stations", "pairs", "times", "withheld"))


def container(rows):
    data = traveltime.DataContainerTT()
    for x, z in stations:
        data.createSensor([x, -z])
    data.resize(int(rows.sum()))
    data["s"], data["g"] = pairs[rows].T.astype(float)
    data["t"] = times[rows]
    data["err"] = np.full(rows.sum(), float(given["error"]))
    data["valid"] = np.ones(rows.sum())
    return data


start = time.perf_counter()
used = container(~is_withheld)
manager = traveltime.TravelTimeManager(used)
interval = float(np.median(np.diff(stations[:, 0])))
mesh = manager.createMesh(used, paraDepth=float(given["depth"]), paraMaxCellSize=2 * interval**2)
top, bottom = map(float, given["speeds"])
vp = manager.invert(used, mesh=mesh, vTop=top, vBottom=bottom, verbose=False)
seconds = time.perf_counter() - start

everything = container(np.ones(len(times), bool))
modelled = traveltime.TravelTimeManager().simulate(
    mesh=manager.paraDomain, scheme=everything, slowness=1 / np.array(vp), returnArray=True
)
residuals = np.array(modelled) - times
fit = [float(np.sqrt(np.mean(residuals[rows] ** 2))) for rows in (~is_withheld, is_withheld)]
own = float(np.sqrt(np.mean((np.array(manager.inv.response) - times[~is_withheld]) ** 2)))
assert abs(fit[0] - own) < 0.05 * own, "the prediction must reproduce the inversion's own fit"
print(json.dumps({"name": f"pyGIMLi {pygimli.__version__}", "fit": fit, "seconds": seconds}))
