"""A small writer of SEG-2 files, in every sample format and byte order."""

import struct

import numpy as np

LETTERS = {1: "h", 2: "i", 4: "f", 5: "d"}


def _strings(entries, order):
    texts = [
        f"{key} {value}".encode() + b"\0" for key, value in entries.items() if value is not None
    ]
    block = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + b"\0\0"
    return block + bytes(-len(block) % 4)


def _packed(samples, order):
    """Four samples share a word of exponents, and each has a mantissa in one's complement."""
    content = b""
    samples = [int(value) for value in samples] + [0] * (-len(samples) % 4)
    for first in range(0, len(samples), 4):
        exponents, words = 0, []
        for place, value in enumerate(samples[first : first + 4]):
            exponent = max(abs(value).bit_length() - 15, 0)
            exponents += exponent * 16**place
            words.append((abs(value) >> exponent) ^ (0xFFFF if value < 0 else 0))
        content += struct.pack(order + "5H", exponents, *words)
    return content


def write_seg2(path, traces, code=4, order="<", units="METERS", **strings):
    """Write `traces`. Each keyword is a string of theirs: one value for all, or a list."""
    strings = {"SAMPLE_INTERVAL": 0.001} | strings
    blocks = []
    for index, trace in enumerate(traces):
        own = {key: v[index] if isinstance(v, list) else v for key, v in strings.items()}
        if code == 3:
            samples = _packed(trace, order)
        else:
            numbers = np.asarray(trace, int if code < 3 else float).tolist()
            samples = struct.pack(f"{order}{len(trace)}{LETTERS[code]}", *numbers)
        text = _strings(own, order)
        head = struct.pack(order + "HHIIB", 0x4422, 32 + len(text), len(samples), len(trace), code)
        blocks.append(head.ljust(32, b"\0") + text + samples)
    count, text = len(blocks), _strings({"UNITS": units}, order)
    head = struct.pack(order + "4H6B", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    starts = np.cumsum([32 + 4 * count + len(text), *map(len, blocks[:-1])])
    pointers = struct.pack(f"{order}{count}I", *starts)
    path.write_bytes(head.ljust(32, b"\0") + pointers + text + b"".join(blocks))
    return path
