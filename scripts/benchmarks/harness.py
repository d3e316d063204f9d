"""What the benchmarks share: fresh processes, the third-party models, and tables.

Run as a program, this makes one pickled call and leaves its result.
"""

import json
import os
import pickle
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
# Copied before MPI starts: it adds variables that would make a child think it is part of this job.
ENVIRONMENT = dict(os.environ) | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
OVERTHRUST_FREQUENCIES = 3.5, 5.9, 8.4, 10.8, 13.3, 15.7, 18.2, 20.6


@dataclass(frozen=True)
class Measured:
    """A call's result on the first rank, and each rank's peak memory in GB."""

    result: Any
    peaks: list[float]


def _launcher(ranks: int) -> list[str]:
    # Open MPI would bind every job of one rank to the same core.
    return ["mpiexec", "-n", str(ranks)] * (ranks > 1)


def apart(
    function: Callable[..., Any], *arguments: Any, ranks: int = 1, options: str = ""
) -> Measured:
    """Call a function in a fresh job, with PETSc `options`."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "call")
        exchange.write_bytes(pickle.dumps((function, arguments)))
        words = [*_launcher(ranks), sys.executable, __file__, exchange]
        subprocess.run(words, env=ENVIRONMENT | {"PETSC_OPTIONS": options}, check=True)
        return Measured(*pickle.loads(exchange.read_bytes()))


def timed(action: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the least seconds of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def command(line: str, folder: Path, ranks: int = 1) -> tuple[float, str]:
    """Run parhelm in a folder, and return its seconds and what it printed."""
    words = [*_launcher(ranks), "parhelm", *line.split()]
    how = {
        "cwd": folder,
        "env": ENVIRONMENT,
        "check": True,
        "stdout": subprocess.PIPE,
        "text": True,
    }
    seconds, process = timed(lambda: subprocess.run(words, **how))
    return seconds, process.stdout


def example(name: str) -> Path:
    """Return a folder for a worked example, in which its options files find `data` and `options`."""
    folder = ROOT / "build" / "benchmarks" / name
    folder.mkdir(parents=True, exist_ok=True)
    for link, target in ("data", data_folder()), ("options", ROOT / "options"):
        (folder / link).unlink(missing_ok=True)
        (folder / link).symlink_to(target)
    return folder


def peer(script: str, *arguments: object, threads: int = 1) -> Any:
    """Run a script of peers/ under the peers' own Python, and return the JSON that it prints last."""
    words = [
        os.environ["PARHELM_PEERS"],
        Path(__file__).parent / "peers" / script,
        *map(str, arguments),
    ]
    counts = dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), str(threads))
    output = subprocess.run(words, env=ENVIRONMENT | counts, check=True, stdout=subprocess.PIPE)
    return json.loads(output.stdout.splitlines()[-1])


def data_folder() -> Path:
    return Path(os.environ["PARHELM_DATA"])


def raw_model(name: str, shape: tuple[int, int], spacing: float) -> Any:
    import parhelm

    described = parhelm.ModelFormat(model_shape=shape, model_spacing=spacing)
    return parhelm.read_model(data_folder() / name, described)


def marmousi(name: str = "marine") -> Any:
    return raw_model(f"marmousi2/marmousi_II_{name}.vp", (500, 174), 20)


def overthrust() -> tuple[Any, Any, Any]:
    """Return the true model, the starting model and the survey of GERMAINE's example."""
    import parhelm

    folder, flat = data_folder() / "overthrust", parhelm.TraceFormat(dimensions=2)
    models = [
        raw_model(f"overthrust/overthrust_{n}.vp", (800, 186), 25)
        for n in ("true", "start_smooth2")
    ]
    points = [
        parhelm.read_positions(folder / f"{k}_OVER.dat", f"{k}s", flat)
        for k in ("source", "receiver")
    ]
    return *models, parhelm.Survey(*points)


def error(found: Any, exact: Any) -> float:
    import numpy as np

    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def table(head: str, rows: Iterable[Iterable[object]]) -> str:
    """Return a Markdown table under the column names in `head`, which | separates."""
    names = head.split(" | ")
    lines = [names, ["---"] * len(names), *rows]
    text = "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)
    return re.sub(r"(\d)e([+-])0?(\d)", lambda m: f"{m[1]}e{m[2].strip('+')}{m[3]}", text)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= value < 1e5 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _serve(exchange: Path) -> None:
    import logging

    from parhelm.runtime.petsc import MPI

    logging.getLogger("parhelm").addFilter(lambda record: "lie within" not in record.msg)
    function, arguments = pickle.loads(exchange.read_bytes())
    result = function(*arguments)
    peaks = MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9)
    if MPI.COMM_WORLD.rank == 0:
        exchange.write_bytes(pickle.dumps((result, peaks)))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
