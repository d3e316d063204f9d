"""`parhelm example`.

An example is a script in the project's `examples/`. Its opening comment describes it, and it comes with
every file of `options/` or `scripts/` that it names. A wheel holds all those in `parhelm/shipped/`.
"""

import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from parhelm.cli.job import Job
from parhelm.core.errors import InputError
from parhelm.io.atomic import atomic_output, require_writable
from parhelm.runtime.options import Settings, option, suggestion

_PACKAGE = Path(__file__).resolve().parents[1]
FILES = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


@dataclass(frozen=True, kw_only=True)
class Example(Settings):
    """Which example."""

    name: str | None = option(
        None, "the one to copy; `example NAME` is short for this", unit="NAME"
    )


OPTIONS = (Example,)


def scripts() -> dict[str, Path]:
    """Return each example's script by name, with the quick start first."""
    paths = sorted(FILES.glob("examples/*.sh"), key=lambda path: (path.stem != "quickstart", path))
    return {path.stem: path for path in paths}


def run(job: Job) -> None:
    """List the examples, or copy one."""
    name = job[Example].name
    job.show(job.read(lambda: _listing() if name is None else _copy(name)))


def _description(script: Path) -> list[str]:
    lines = script.read_text(encoding="utf-8").splitlines()[1:]
    return [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]


def _listing() -> list[str]:
    lines = [f"  {name:<12}{_description(script)[0]}" for name, script in scripts().items()]
    return [*lines, "", "`parhelm example NAME` copies one to the working folder."]


def _copy(name: str) -> list[str]:
    """Copy an example's files, or none if any would replace another file, and say what to do next."""
    known = scripts()
    if name not in known:
        hint = suggestion(name, known) or "; `parhelm example` lists them"
        raise InputError(f"there is no example {name!r}{hint}")
    script = known[name]
    named = re.findall(r"\b(?:options|scripts)/[\w/*-]+\.\w+", script.read_text(encoding="utf-8"))
    sources = {Path(script.name): script}
    sources |= {path.relative_to(FILES): path for one in named for path in sorted(FILES.glob(one))}
    missing = {}
    for target, source in sources.items():
        if not target.exists():
            missing[target] = source
        elif not target.is_file() or target.read_bytes() != source.read_bytes():
            raise InputError(
                f"{target} is here already, and differs; move it away, or use a new folder"
            )
        if blocked := [folder for folder in target.parents if folder.is_file()]:
            raise InputError(f"{blocked[0]} is a file, where a folder must go; use a new folder")
    if missing:
        require_writable(next(iter(missing)).name)
    for target, source in missing.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_output(target) as partial:
            partial.write_bytes(source.read_bytes())
            if target.suffix == ".sh":
                partial.chmod(0o755)
    copied = ", ".join(map(str, sources))
    return [*_description(script), "", f"Here now: {copied}.", f"Run it with: bash {script.name}"]
