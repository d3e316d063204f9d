"""Telling a file's format from its content, or an output's from its name."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from parhelm.core.errors import InputError
from parhelm.io.atomic import PathLike
from parhelm.io.formats.interface import Candidate, Evidence
from parhelm.io.formats.table import FORMATS

ARCHIVE_SIGNATURES = b"PK\x03\x04", b"\x1f\x8b\x08"
"""The first bytes of a zip file, which a workbook is too, and of a gzip file."""


def _named(path: PathLike) -> str | None:
    """Return the name of the format that has the ending of `path`."""
    ending = Path(path).suffix.lower()
    return next((name for name, row in FORMATS.items() if ending in row.endings), None)


def output_format(path: PathLike, kind: str) -> str:
    """Return the format that `path` names, refusing one that cannot hold this `kind` of content."""
    name = _named(path)
    if name is None or not FORMATS[name].writes(kind):
        endings = ", ".join(row.endings[0] for row in FORMATS.values() if row.writes(kind))
        raise InputError(f"{path}: cannot write {kind} under this ending; use {endings}")
    return name


def holds_every_parameter(path: PathLike) -> bool:
    """Return whether the format that `path` names takes all of a model's parameters, and not just one."""
    return FORMATS[output_format(path, "model")].write_model is None


def input_format(path: Path, raw_size: int | None = None) -> str:
    """Return the name of a file's format, which is "raw" if no format recognises the file.

    A file of exactly `raw_size` bytes is not taken for traces.
    """
    with path.open("rb") as file:
        candidate = Candidate(path, file.read(64), _named(path), raw_size)
    signature, *weaker = Evidence
    if name := _recognised(candidate, [signature]):
        return name
    if candidate.named and set(FORMATS[candidate.named].recognised_by) == {signature}:
        raise InputError(f"it is named {path.suffix} but is not in that format, or is damaged")
    if candidate.start.startswith(ARCHIVE_SIGNATURES) and not candidate.has_raw_size:
        raise InputError("this is an archive or a workbook; unpack it, or save it as CSV")
    return _recognised(candidate, weaker) or "raw"


def _recognised(candidate: Candidate, kinds: Iterable[Evidence]) -> str | None:
    """Return the first format that the first of these `kinds` of evidence points to."""
    for evidence in kinds:
        for name, row in FORMATS.items():
            test = row.recognised_by.get(evidence)
            if test is not None and test(candidate):
                return name
    return None


def companions(path: Path) -> list[Path]:
    """Return any other file that is part of the input `path`."""
    with suppress(InputError, OSError):
        if path.is_file() and (find := FORMATS[input_format(path)].companions):
            return find(path)
    return []
