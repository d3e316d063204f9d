"""The bytes of a SEG-2 file: its blocks, their strings, and the samples.

A file descriptor block is followed by a pointer to each trace, and then by strings such as
"UNITS METERS". Each trace is a descriptor block with strings of its own, and then its samples. See
Pullan (1990), "Recommended standard for seismic (/radar) data files in the personal computer
environment".
"""

import os
import struct
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.errors import InputError

BYTE_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
TRACE_MARK = 0x4422
FIXED_PART = 32
"""The bytes of a descriptor block that come before its pointers or strings."""

SAMPLE_TYPES = {1: "i2", 2: "i4", 3: "u2", 4: "f4", 5: "f8"}
PACKED = 3
"""The code of SEG-D's 20-bit floats, which hold four samples in five 16-bit words."""

MEND = "copy it from the recorder again, or leave it out"


@dataclass(frozen=True)
class Seg2Trace:
    """A trace of `samples` values in a `format`, from byte `start`, and its `strings` by keyword."""

    start: int
    samples: int
    format: int
    strings: dict[str, str]

    @property
    def size(self) -> int:
        """The bytes that the samples take."""
        if self.format == PACKED:
            return 10 * -(-self.samples // 4)
        return self.samples * np.dtype(SAMPLE_TYPES[self.format]).itemsize


def is_seg2(start: bytes) -> bool:
    """Return whether a file's first bytes are SEG-2's mark, and a revision number."""
    order = BYTE_ORDERS.get(start[:2])
    return (
        order is not None and len(start) >= 4 and struct.unpack_from(order + "H", start, 2)[0] < 8
    )


def read_layout(path: Path) -> tuple[str, list[Seg2Trace]]:
    """Return a file's byte order and its traces, each of which has the file's strings too."""
    with path.open("rb") as file:
        head = _read(file, 0, FIXED_PART, "its file descriptor")
        order = BYTE_ORDERS.get(head[:2])
        if order is None:
            raise InputError(f"it is named {path.suffix} but does not start as SEG-2 does; {MEND}")
        table_size, count = struct.unpack_from(order + "HH", head, 4)
        if not count or table_size < 4 * count:
            raise _damaged(f"it lists {count:,} traces, and has room for {table_size // 4:,}")
        table = _read(file, FIXED_PART, table_size, "its list of traces")
        pointers = struct.unpack_from(f"{order}{count}I", table)
        strings_start = FIXED_PART + table_size
        if min(pointers) < strings_start:
            raise _damaged(f"trace {np.argmin(pointers) + 1} would start inside the list of traces")
        terminator = head[9 : 9 + head[8]] if head[8] in (1, 2) else b"\0"
        block = _read(file, strings_start, min(pointers) - strings_start, "its strings")
        shared = _strings(block, order, terminator)[0]
        traces = [
            _trace(file, pointer, f"trace {number} of {count}", order, terminator, shared)
            for number, pointer in enumerate(pointers, 1)
        ]
    by_place = sorted(range(count), key=pointers.__getitem__)
    for index, following in pairwise(by_place):
        if traces[index].start + traces[index].size > pointers[following]:
            raise _damaged(f"trace {index + 1} runs into trace {following + 1}")
    return order, traces


def _trace(
    file: BinaryIO, pointer: int, name: str, order: str, terminator: bytes, shared: dict[str, str]
) -> Seg2Trace:
    head = _read(file, pointer, FIXED_PART, name)
    mark, block_size, _, samples, code = struct.unpack_from(order + "HHIIB", head)
    if mark != TRACE_MARK or block_size < FIXED_PART:
        raise _damaged(f"{name} has no descriptor at byte {pointer:,}")
    if code not in SAMPLE_TYPES:
        raise _damaged(f"{name} has the sample format code {code}, which is not 1 to 5")
    block = _read(file, pointer + FIXED_PART, block_size - FIXED_PART, name)
    strings, are_whole = _strings(block, order, terminator)
    # Some recorders leave stray bytes after the last string, which do no harm.
    if not are_whole and "SAMPLE_INTERVAL" not in strings:
        raise _damaged(f"the strings of {name} run past their block")
    trace = Seg2Trace(pointer + block_size, samples, code, shared | strings)
    _require_bytes(file, trace.start + trace.size, name)
    return trace


def _strings(block: bytes, order: str, terminator: bytes) -> tuple[dict[str, str], bool]:
    """Return a block's strings by keyword, and whether all of them end within it.

    Each string starts with its length in two bytes, and a length of 0 ends the list.
    """
    strings: dict[str, str] = {}
    place = 0
    while place + 2 <= len(block):
        length = struct.unpack_from(order + "H", block, place)[0]
        if not length:
            break
        if length < 2 or place + length > len(block):
            return strings, False
        content = block[place + 2 : place + length].partition(terminator)[0].partition(b"\0")[0]
        if words := content.decode("latin-1").split():
            strings[words[0].upper()] = " ".join(words[1:])
        place += length
    return strings, True


def read_samples(file: BinaryIO, order: str, trace: Seg2Trace) -> Array:
    """Return a trace's samples as they are stored, in the narrowest floats that hold them."""
    content = _read(file, trace.start, trace.size, "a trace")
    stored = np.frombuffer(content, order + SAMPLE_TYPES[trace.format])
    if trace.format != PACKED:
        return stored.astype(np.float64 if trace.format in (2, 5) else np.float32)
    # The first word of five holds four exponents of 2, that of the first sample in its low bits.
    words = stored.reshape(-1, 5).astype(np.int32)
    exponents = (words[:, :1] >> np.array([0, 4, 8, 12], np.int32)) & 15
    ones_complement = words[:, 1:]
    mantissas = np.where(ones_complement < 2**15, ones_complement, ones_complement - (2**16 - 1))
    return np.ldexp(mantissas.astype(np.float32), exponents).ravel()[: trace.samples]


def _require_bytes(file: BinaryIO, end: int, part: str) -> None:
    size = file.seek(0, os.SEEK_END)
    if end > size:
        raise InputError(
            f"this SEG-2 file is cut short: it has {size:,} bytes, but {part} needs {end:,}; {MEND}"
        )


def _read(file: BinaryIO, start: int, size: int, part: str) -> bytes:
    _require_bytes(file, start + size, part)
    file.seek(start)
    return file.read(size)


def _damaged(cause: str) -> InputError:
    return InputError(f"this SEG-2 file is damaged: {cause}; {MEND}")
