"""Read SEG-2 files with ObsPy, and save their samples and strings. Prints JSON."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import obspy

warnings.simplefilter("ignore")
folder, *paths = map(Path, sys.argv[1:])
seconds = 0.0
for number, path in enumerate(paths):
    start = time.perf_counter()
    traces = obspy.read(str(path), format="SEG2")
    seconds += time.perf_counter() - start
    np.savez(
        folder / f"{number}.npz",
        samples=[trace.data for trace in traces],
        intervals=[trace.stats.delta for trace in traces],
        descaling=[trace.stats.calib for trace in traces],
        is_descaled=["DESCALING_FACTOR" in trace.stats.seg2 for trace in traces],
        delays=[float(trace.stats.seg2.get("DELAY", 0)) for trace in traces],
        stacks=[float(trace.stats.seg2.get("STACK", 1)) for trace in traces],
    )
print(json.dumps({"name": f"ObsPy {obspy.__version__}", "seconds": seconds}))
