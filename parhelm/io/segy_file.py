"""The bytes of SEG-Y and SU files: finding the layout, and streaming headers and samples.

segyio writes these files and names their header words. It cannot find a byte order, and does not
decode formats 4, 7 and 15, so reading is done here, in blocks.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from segyio.su import words

from parhelm.core.arrays import Array, IndexArray
from parhelm.core.errors import InputError
from parhelm.core.records import runs
from parhelm.io.raw import implausibility
from parhelm.runtime.options import suggestion

TEXT = 3200
BINARY = 400
HEADER = 240
SAMPLE_TYPES = {
    1: "u4", 2: "i4", 3: "i2", 4: "u4", 5: "f4", 6: "f8", 7: "V3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "V3", 16: "u1",
}  # fmt: skip
Word = tuple[int, str]
"""A header word's first byte, counted from 1, and its NumPy type."""

WORDS: dict[str, Word] = {
    name: (getattr(words, name), kind)
    for kind, names in {
        "i4": "fldr sx sy gx gy sdepth selev gelev cdpx cdpy iline xline",
        "i2": "trid scalco scalel counit delrt sctrh",
        "u2": "ns dt",
    }.items()
    for name in names.split()
}
SU_GRID_WORDS: dict[str, Word] = {
    "d1": (181, "f4"),
    "f1": (185, "f4"),
    "d2": (189, "f4"),
    "f2": (193, "f4"),
}


def remapped_words(changes: str | None) -> dict[str, Word]:
    """Return the header words, with those moved that `changes` names, as in sx=181,gx=185:i2."""
    table = dict(WORDS)
    for change in changes.replace(" ", "").lower().split(",") if changes else ():
        match = re.fullmatch(r"(\w+)=([0-9]{1,3})(?::(i2|i4|f4))?", change)
        if match is None:
            raise InputError(f"-header_bytes takes name=byte[:i2|i4|f4],…, not {change!r}")
        if match[1] not in WORDS:
            hint = suggestion(match[1], WORDS)
            raise InputError(f"-header_bytes knows {', '.join(WORDS)}, not {match[1]!r}{hint}")
        first = int(match[2])
        kind = match[3] or WORDS[match[1]][1]
        if not 1 <= first <= HEADER + 1 - int(kind[1]):
            raise InputError(f"-header_bytes {change} lies outside a header's bytes 1 to {HEADER}")
        table[match[1]] = first, kind
    return table


@dataclass(frozen=True)
class TraceFile:
    """`count` traces from byte `start`, each of `header` bytes and then `samples` values.

    `interval` is the file header's sample interval in microseconds, and `text` its text.
    """

    path: Path
    order: str
    format: int
    samples: int
    count: int
    start: int = 0
    header: int = HEADER
    interval: float = 0.0
    in_feet: bool = False
    text: str = ""

    @property
    def is_su(self) -> bool:
        return self.start == 0

    def _blocks(
        self, fields: dict[str, tuple[object, int]], wanted: IndexArray | None = None
    ) -> Iterator[tuple[slice, Array]]:
        size = self.header + self.samples * np.dtype(SAMPLE_TYPES[self.format]).itemsize
        formats, offsets = zip(*fields.values(), strict=True)
        dtype = np.dtype(
            {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
        )  # type: ignore
        with self.path.open("rb") as file:
            for run in runs(self.count if wanted is None else len(wanted), size // 4):
                traces = np.arange(run.start, run.stop) if wanted is None else wanted[run]
                parts = []
                for adjacent in np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1):
                    file.seek(self.start + int(adjacent[0]) * size)
                    parts.append(file.read(len(adjacent) * size))
                content = b"".join(parts)
                if len(content) != len(traces) * size:
                    raise InputError("the file became shorter while it was being read")
                yield run, np.frombuffer(content, dtype)

    def headers(self, table: dict[str, Word]) -> Iterator[tuple[slice, Array]]:
        """Yield runs of traces, and their header words as a structured array."""
        return self._blocks(
            {name: (self.order + kind, first - 1) for name, (first, kind) in table.items()}
        )

    def traces(self, wanted: IndexArray | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield runs of all the traces or of those `wanted`, and their samples as floats."""
        kind = SAMPLE_TYPES[self.format]
        stored = ("u1", (self.samples, 3)) if kind == "V3" else (self.order + kind, (self.samples,))
        for run, block in self._blocks({"values": (stored, self.header)}, wanted):
            yield run, self._decoded(block["values"])

    def _decoded(self, stored: Array) -> Array:
        if self.format == 1:  # IBM: a sign, an exponent of 16 in excess 64, and a 24-bit fraction.
            bits = stored.astype(np.uint32)
            exponents = 4 * ((bits >> 24) & 0x7F).astype(np.int32) - 280
            with np.errstate(over="ignore"):
                sizes = np.ldexp((bits & 0xFFFFFF).astype(np.float32), exponents)
            return np.where(bits >> 31, -sizes, sizes)
        if self.format == 4:  # A zero byte, a gain as a power of 2, and a 16-bit integer.
            return np.ldexp(
                stored.astype(np.uint16).view(np.int16),
                (stored >> 16).astype(np.uint8),
                dtype=float,
            )
        if self.format in (7, 15):
            numbers = stored @ (
                np.array([65536, 256, 1]) if self.order == ">" else np.array([1, 256, 65536])
            )
            return (numbers - (self.format == 7) * (numbers >> 23 << 24)).astype(np.float32)
        return stored.astype(np.result_type(stored.dtype.newbyteorder("="), np.float32))


def _word(content: bytes, order: str, kind: str, first: int) -> int:
    size = np.dtype(kind).itemsize
    return np.frombuffer(
        content[first - 1 : first - 1 + size].ljust(size, b"\0"), order + kind
    ).item()


def _read(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def _text(content: bytes) -> str:
    """Return a text header, which is in whichever of EBCDIC and ASCII gives it more spaces."""
    return content.decode("cp037" if content.count(0x40) > content.count(0x20) else "latin-1")


def open_segy(path: Path) -> TraceFile:
    """Return a SEG-Y file's layout. Where headers disagree, the file's size decides."""
    size = path.stat().st_size
    head = _read(path, 0, TEXT + BINARY)
    if size < TEXT + BINARY + HEADER:
        raise InputError(
            f"{size:,} bytes are too few for a SEG-Y file with a trace; is it cut short?"
        )
    order = next((o for o in "><" if _word(head, o, "u2", 3225) in SAMPLE_TYPES), None)
    if order is None:
        raise InputError(
            f"its sample format code, {_word(head, '>', 'u2', 3225)}, is not SEG-Y's in either "
            "byte order; if this is an SU file, name it .su"
        )
    code = _word(head, order, "u2", 3225)
    revised = 2 in (head[3500], head[3501] * (order == "<"))
    header = HEADER * (1 + revised * max(_word(head, order, "i2", 3507), 0))
    end = size - TEXT * revised * max(_word(head, order, "i4", 3529), 0)
    stated = revised * _word(head, order, "u4", 3269) or _word(head, order, "u2", 3221)
    interval = (revised and _word(head, order, "f8", 3273)) or _word(head, order, "u2", 3217)
    # Before revision 1, the count of extended text headers may be anything.
    for start in _after_text(path, _word(head, order, "i2", 3505), size), TEXT + BINARY:
        for samples in stated, _word(_read(path, start, HEADER), order, "u2", 115):
            length = header + samples * np.dtype(SAMPLE_TYPES[code]).itemsize
            if samples and length < 2**31 and end > start and (end - start) % length == 0:
                feet = _word(head, order, "u2", 3255) == 2
                count = (end - start) // length
                text = _text(head[:TEXT])
                return TraceFile(
                    path, order, code, samples, count, start, header, interval, feet, text
                )
    raise InputError(
        f"its {size:,} bytes are no whole number of traces of {stated:,} samples in format {code}; "
        "it is cut short, its headers are wrong, or its traces differ in length"
    )


def _after_text(path: Path, extended: int, size: int) -> int:
    """Return where the traces start. A count of −1 means that the last text header says so."""
    if extended == -1:
        for start in range(TEXT + BINARY, min(size, 1000 * TEXT), TEXT):
            content = _read(path, start, TEXT)
            if any("endtext" in content.decode(code).lower() for code in ("cp037", "latin-1")):
                return start + TEXT
    return TEXT + BINARY + TEXT * max(extended, 0)


def open_su(path: Path) -> TraceFile:
    """Return an SU file's layout, in the byte order in which its traces fill the file."""
    size = path.stat().st_size
    first = _read(path, 0, HEADER)
    fits = []
    for order in "<>":
        samples = _word(first, order, "u2", 115)
        length = HEADER + 4 * samples
        if samples and size % length == 0 and _read(path, size - length + 114, 2) == first[114:116]:
            fits.append(TraceFile(path, order, 5, samples, size // length))
    if not fits:
        raise InputError(
            f"its {size:,} bytes are no whole number of SU traces in either byte order; "
            "it is cut short, or its traces differ in length"
        )

    def oddness(file: TraceFile) -> tuple[float, int]:
        return implausibility(next(file.traces())[1]), abs(_word(first, file.order, "i4", 1))

    return fits[0] if len(fits) == 1 else min(fits, key=oddness)
