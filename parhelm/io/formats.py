"""Telling a file's format from its content, or an output's from its name."""

from contextlib import suppress
from pathlib import Path

import h5py

from parhelm.core.errors import InputError
from parhelm.io import rsf
from parhelm.io.atomic import PathLike
from parhelm.io.seg2_file import is_seg2
from parhelm.io.segy_file import TraceFile, open_segy, open_su
from parhelm.io.text import is_text

SUFFIXES = {
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "segy": (".sgy", ".segy"),
    "su": (".su",),
    "seg2": (".sg2", ".seg2"),
    "rsf": (".rsf",),
    "npy": (".npy",),
    "raw": (".bin", ".raw", ".f32", ".vp", ".vs", ".rho"),
    "text": (".txt", ".csv", ".tsv", ".dat"),
}
WRITABLE = {
    "model": tuple(name for name in SUFFIXES if name != "seg2"),
    "records": ("hdf5", "segy", "su", "rsf", "npy", "raw"),
    "survey": ("hdf5", "text"),
    "data": ("hdf5",),
}
"""The formats that can hold each kind of content."""


def _named(path: PathLike) -> str | None:
    suffix = Path(path).suffix.lower()
    return next((name for name, suffixes in SUFFIXES.items() if suffix in suffixes), None)


def output_format(path: PathLike, kind: str) -> str:
    """Return the format that `path` names, refusing one that cannot hold this `kind` of content."""
    name = _named(path)
    if name is None or name not in WRITABLE[kind]:
        endings = ", ".join(SUFFIXES[other][0] for other in WRITABLE[kind])
        raise InputError(f"{path}: cannot write {kind} under this ending; use {endings}")
    return name


def input_format(path: Path, raw_size: int | None = None) -> str:
    """Return a file's format. One of exactly `raw_size` bytes is not taken for traces."""
    with path.open("rb") as file:
        start = file.read(8)
    named = _named(path)
    if h5py.is_hdf5(path):
        return "hdf5"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if is_seg2(start) and named != "su":  # SU starts with a trace number, which may be any bytes.
        return "seg2"
    if named in ("hdf5", "npy"):
        raise InputError(f"it is named {path.suffix} but is not in that format, or is damaged")
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b\x08")) and path.stat().st_size != raw_size:
        raise InputError("this is an archive or a workbook; unpack it, or save it as CSV")
    if named in ("segy", "su", "rsf"):
        return named
    if path.stat().st_size == raw_size and named == "raw":
        return "raw"
    if {"n1", "in"} <= rsf.read_header(path)[0].keys():
        return "rsf"
    if path.stat().st_size != raw_size:
        with suppress(InputError):
            open_segy(path)
            return "segy"
    if is_text(path):
        return "text"
    if raw_size is None and named != "raw":
        with suppress(InputError):
            open_su(path)
            return "su"
    return "seg2" if named == "seg2" else "raw"


def open_traces(path: Path, name: str) -> TraceFile:
    """Return the layout of a file whose format is "segy" or "su"."""
    return open_su(path) if name == "su" else open_segy(path)


def companions(path: Path) -> list[Path]:
    """Return any other file that is part of the input `path`."""
    with suppress(InputError, OSError):
        if path.is_file() and input_format(path) == "rsf":
            return [rsf.binary_file(path, rsf.read_header(path)[0])]
    return []
