"""Any bytes give a result or a refusal. PARHELM_FUZZ sets the number of trials of each file."""

import os
from contextlib import suppress

import numpy as np
import pytest
from cases import rough_model, scattered_survey

import parhelm
from parhelm.io.contents import read_any
from parhelm.io.options_file import gather_options
from parhelm.modelling.plan import Modelling

TRIALS = int(os.environ.get("PARHELM_FUZZ", 60))
TOKENS = [
    *(word.encode() for word in "0 -1 1e308 1e-320 nan inf 99999999999999999999 , ; . : = #".split()),  # noqa: SIM905
    *(b"\0\0", b"\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0", b"\n", b"\t", b'"', b" ", b"(", b"\xff\xfe"),
]  # fmt: skip
TEXTS = {
    "positions.csv": "Shots\nx (km);name;Depth\n0,1;a;10\n0,25;b;12,5\n",
    "counted.dat": "2\n550.00 \t 0.00 50 3\n650.00 \t 0.00 50 3\n",
    "wavelet.txt": "# t amp\n0 0\n0.002 1\n0.004 -0.5\n",
    "spectrum.txt": "f,re,im\n3,1,0\n4,0,1\n",
    "survey.csv": "sx,sz,gx,gz\n1,2,3,4\n1,2,5,4\n",
    "job.opts": '-stencil 4 # order\n-model "a b.h5"\n-points_per_wavelength 12\n-block_size=3\n',
}


def seed_file(path):
    kind, model = path.stem, rough_model((3, 2, 4) if path.stem == "cube" else (5, 4))
    if path.name in TEXTS:
        path.write_text(TEXTS[path.name])
    elif kind == "records":
        survey = scattered_survey(model, 2, 3)
        parhelm.write(path, parhelm.Records(survey, np.ones((len(survey.traces), 4)), 0.004))
    else:
        parhelm.write(path, model)
    return path.read_bytes()


def mutated(content, start, random):
    content = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 5])):
        at, token = random.integers(start, max(len(content), start) + 1), random.choice(len(TOKENS))
        new = TOKENS[token] if random.random() < 0.7 else random.bytes(random.integers(1, 5))
        # Binary files keep their length most of the time, or nearly all would be refused for it.
        keeps = random.random() < (0.95 if b"\0" in content else 0.3)
        content[at : at + (len(new) if keeps else random.integers(0, 8))] = new
    return content


def readers(path):
    plain, headers = parhelm.ModelFormat(), parhelm.TraceFormat()
    if path.suffix == ".opts":
        return [lambda: Modelling.parse(gather_options(["-options_file", str(path)]).values)]
    return [
        lambda: parhelm.summary(read_any(path, plain, headers)),
        lambda: parhelm.read_model(path, parhelm.ModelFormat(model_spacing=5)),
        lambda: parhelm.read_records(path),
        lambda: parhelm.to_frequencies(parhelm.open_records(path), 5),
        lambda: parhelm.read_positions(path),
        lambda: parhelm.read_survey(path),
        lambda: parhelm.read_wavelet(path).spectrum(np.array([3.0])),
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name",
    [
        *TEXTS,
        *(f"records.{ending}" for ending in ("sgy", "su", "rsf")),
        *(f"model.{ending}" for ending in ("sgy", "su", "rsf", "npy", "txt")),
        *(f"cube.{ending}" for ending in ("sgy", "csv")),
    ],
)
def test_mutated_files(tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(0)
    content, accepted = seed_file(path), 0
    for trial in range(TRIALS):
        start = 3200 if path.suffix == ".sgy" and trial % 4 else 0
        path.write_bytes(mutated(content, start, random))
        for reader in readers(path):
            with suppress(parhelm.InputError):
                reader()
                accepted += 1
    assert accepted, "no mutant was read, so only the first checks were tried"
