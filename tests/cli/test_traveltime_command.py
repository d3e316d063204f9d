"""`parhelm invert -method traveltime`, from a text file to a model."""

import h5py
import numpy as np
import pytest

import parhelm

LINE = "invert -method traveltime -model start.h5 -picks line.csv -output out.h5"
PLACES = "-sources 0:40:8,0 -receivers 1:39:2,0"


@pytest.fixture
def line(shell):
    shots, geophones = np.indices((6, 20)).reshape(2, -1)
    times = np.arcsinh(60 * abs(8 * shots - 2 * geophones - 1) / 800) / 30
    rows = np.c_[shots + 1, geophones + 1, 1e3 * times]
    np.savetxt(shell.folder / "line.csv", rows, "%g", ",", header="s,g,t/ms", comments="")
    parhelm.write(shell.folder / "start.h5", parhelm.Model(np.full((21, 11), 900.0), 2.0))
    return shell


def test_a_stopped_run_resumes_on_two_ranks(line):
    command = f"{LINE} {PLACES} -withhold 3"
    assert "stopped by -max_time" in line(f"{command} -max_time 0.001")
    assert line(f"{command} -resume", ranks=2).count("and the withheld ones to") == 1
    with h5py.File(line.folder / "out.h5") as file:
        assert file["vp"][10, :5] == pytest.approx(400 + 120 * np.arange(5), rel=0.02)
        assert file["fit/withheld_rms"][0] < 1e-4
        assert file["picks/modelled"].shape == (120,)


def test_a_dry_run_and_refusals(line):
    assert "80 picks of 4 shots to fit" in line(f"{LINE} {PLACES} -withhold 3 -dry_run")
    assert not (line.folder / "out.h5").exists()
    assert "-frequencies is not for -method traveltime" in line(f"{LINE} -frequencies 5", status=2)
    refusal = line(f"{LINE} -sources 0:8:8,0 -receivers 1:39:2,0", status=2, ranks=2)
    assert refusal.count("line.csv: line 42: shot 3 is unknown") == 1


def test_a_delay_is_subtracted_from_the_picks(line):
    line(f"{LINE} {PLACES} -pick_delay 0.002 -iterations 0")
    written = np.loadtxt(line.folder / "line.csv", delimiter=",", skiprows=1)[:, 2] / 1e3
    with h5py.File(line.folder / "out.h5") as file:
        assert file["picks/times"][:] == pytest.approx(written - 0.002)
