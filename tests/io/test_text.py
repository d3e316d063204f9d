"""Positions, wavelets and options files as people save them."""

import numpy as np
import pytest
from cases import error, ricker

import parhelm
from parhelm import InputError
from parhelm.io.options_file import gather_options

POINTS = [[1250.5, 10], [1300, 12.25], [-40, 0]]
TABLES = [
    "1250.5,10\n1300,12.25\n-40,0",
    "  1250.5 \t 10\n\n1.3D3 12.25 # a remark\n−40 0\n\n",
    "Line 7 shots\n\nX,Z\n1250.5,10\n,\n1300,12.25\n-40,0\n",
    "Depth (m);Station;X (km)\n10;A1;1,2505\n12,25;A2;1,3\n0;A3;-0,04\n",
    'x,z\n"1,250.5",10\n"1,300",12.25\n-40,0\n',
    "# x\televation\n1250.5\t-10\n1300\t-12.25\n-40\t0\n",
    "x,name,z\nm,-,m\n1250.5,a,10\n1300,b,12.25\n-40,c,0\n",
    "3\n1250.5 10\n1300 12.25\n-40 0\n",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_positions(tmp_path, table, encoding):
    for ending in "\n", "\r\n", "\r":
        (tmp_path / "my shots.txt").write_bytes(table.replace("\n", ending).encode(encoding))
        assert parhelm.read_positions(tmp_path / "my shots.txt") == pytest.approx(np.array(POINTS))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x;z\n1,250;10\n300;12\n", "line 2: '1,250' may have a decimal mark or a thousands mark"),
        ("x,z\n100,10\n2OO,10\n", "line 3, column 1: '2OO'"),
        ("100,10\n200\n300,10\n", "line 2 has 1 columns"),
        ("x,z\n100,nan\n", "not a finite number"),
        ("4\n100 10\n200 10\n", "count of 4, but 2 rows"),
        ("x,z\n", "no rows"),
        ("x,z\n#DIV/0!,10\n200,10\n", "line 2, column 1: '#DIV/0!'"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, table, message):
    (tmp_path / "p.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        parhelm.read_positions(tmp_path / "p.csv")


def test_overthrust_positions(shared_data):
    folder, flat = shared_data / "overthrust", parhelm.TraceFormat(dimensions=2)
    sources = parhelm.read_positions(folder / "source_OVER.dat", "sources", flat)
    receivers = parhelm.read_positions(folder / "receiver_OVER.dat", "receivers", flat)
    assert np.array_equal(sources, np.loadtxt(folder / "source_OVER.dat", skiprows=1)[:, [0, 2]])
    assert np.array_equal(receivers, np.loadtxt(folder / "receiver_OVER.dat"))


def test_a_moving_spread_as_text(tmp_path):
    survey = parhelm.Survey([[9, 1], [5, 1]], [[7, 2], [3, 2], [1, 2]], [[0, 0], [0, 1], [1, 2]])
    parhelm.write(tmp_path / "s.csv", survey)
    found = parhelm.read_survey(tmp_path / "s.csv")
    for name in "sources", "receivers", "traces":
        assert np.array_equal(getattr(found, name), getattr(survey, name))


@pytest.mark.parametrize("form", ["pairs", "milliseconds", "amplitudes", "su", "spectrum"])
def test_wavelets(tmp_path, form):
    times, frequencies = 0.002 * np.arange(200), np.array([7.0, 20.5])
    samples, exact = ricker(times, 15, 0.1), parhelm.Ricker(15, 0.1).spectrum(frequencies)
    path = tmp_path / ("w.su" if form == "su" else "w.txt")
    if form == "su":
        parhelm.write(path, parhelm.Records(parhelm.Survey([0, 0], [0, 0]), [samples], 0.002))
    else:
        columns, header = {
            "pairs": ((times, samples), ""),
            "milliseconds": ((samples, 1000 * times), "Amplitude Time(ms)"),
            "amplitudes": ((samples,), ""),
            "spectrum": ((frequencies, exact.real, exact.imag), "frequency real imag"),
        }[form]
        np.savetxt(path, np.transpose(columns), header=header, comments="")
    wavelet = parhelm.read_wavelet(path, dt=0.002 if form == "amplitudes" else None)
    assert error(wavelet.spectrum(frequencies), exact) < 1e-6


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_options_files(tmp_path, encoding):
    (tmp_path / "base.opts").write_text("-iterations 5\n-stencil 4\n")
    lines = [
        "# A job",
        f"-options_file {tmp_path / 'base.opts'}",
        "-model My Models/start 1.h5   # a path with spaces",
        '\t-output "a #1.h5" -resume',
        "",
        "–Frequencies 3, 4.5",
        "-iterations=7 -model_origin -5,0",
        "-grid model",
    ]
    (tmp_path / "job.opts").write_bytes("\r\n".join(lines).encode(encoding))
    arguments = ["-grid", "auto", "-options_file", str(tmp_path / "job.opts")]
    assert gather_options(arguments, "-stencil 2 -log_view").values == {
        "model": "My Models/start 1.h5",
        "output": "a #1.h5",
        "resume": None,
        "frequencies": "3, 4.5",
        "iterations": "7",
        "model_origin": "-5,0",
        "stencil": "4",
        "grid": "auto",
        "log_view": None,
    }


def test_an_options_file_cannot_include_itself(tmp_path):
    (tmp_path / "a").write_text(f"-options_file {tmp_path / 'a'}")
    with pytest.raises(InputError, match="includes itself"):
        gather_options(["-options_file", str(tmp_path / "a")])
