"""Measure, and rewrite the sections of docs/benchmarks/. Run nothing else meanwhile."""

import argparse
import importlib
import os
import re
import time
from pathlib import Path

SUBJECTS = {
    "accuracy": ("accuracy", "ground", "anisotropy"),
    "solvers": ("overthrust", "frontal", "multigrid", "nodes", "scattering"),
    "imaging": ("imaging", "kirchhoff"),
    "inversion": ("automatic", "verdicts", "robustness", "elastic", "han"),
    "measured": ("land", "traveltime", "laboratory", "field_files"),
    "scale": ("files", "scale"),
}
"""The modules whose sections each page holds, in order."""
MODULES = [module for modules in SUBJECTS.values() for module in modules]
PAGES = Path(__file__).resolve().parents[2] / "docs" / "benchmarks"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of third-party models")
    parser.add_argument("sections", nargs="*", help="module or module.function (default: all)")
    parser.add_argument("--peers", default="python3", help="a Python that has the peers installed")
    given = parser.parse_args()
    os.environ.update(PARHELM_DATA=str(given.data.resolve()), PARHELM_PEERS=given.peers)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for wanted in given.sections or MODULES:
        module, _, only = wanted.partition(".")
        for section in importlib.import_module(module).SECTIONS:
            if only in ("", section.__name__):
                start = time.monotonic()
                text = _section(f"{module}.{section.__name__}", section.__doc__, section())
                print(f"{text}\n({time.monotonic() - start:.0f} s)\n", flush=True)


def _section(name: str, account: str, results: str) -> str:
    """Put a section on its page, in place of its last version. Its docstring gives the method."""
    title, _, method = account.partition("\n")
    method = re.sub(r"(?m)^    ", "", method).strip()
    text = f"<!-- {name} -->\n## {title.rstrip('.')}\n\n{method}\n\n{results}\n"
    (subject,) = (key for key, modules in SUBJECTS.items() if name.split(".")[0] in modules)
    page = PAGES / f"{subject}.md"
    head, *others = re.split(r"(?m)^(?=<!-- \w+\.\w+ -->$)", page.read_text())
    sections = {other.split()[1]: other for other in others} | {name: text}

    def place(key: str) -> tuple[int, int]:
        module, function = key.split(".")
        names = [entry.__name__ for entry in importlib.import_module(module).SECTIONS]
        return MODULES.index(module), names.index(function)

    parts = [head, *(sections[key] for key in sorted(sections, key=place))]
    page.write_text("\n".join(part.rstrip() + "\n" for part in parts))
    return text


if __name__ == "__main__":
    main()
