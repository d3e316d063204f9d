"""Each method once from the command line, to its picture."""

import numpy as np
import pytest
from cases import error, small_problem

import parhelm

RICKER = "-wavelet ricker -peak_frequency 20"
LINE = "-sources 50:350:100,0 -receivers 0:400:20,0"


@pytest.fixture
def imaging(job):
    true, start, _ = small_problem()
    parhelm.write(job.folder / "r.h5", parhelm.reflectivity(true, start))
    return job


def test_born_records_to_images(imaging):
    imaging("model -model true.h5 -background start.h5 -output r.npy")
    imaging(
        f"forward -method born -model start.h5 -reflectivity r.npy {LINE} {RICKER} "
        "-record_length 0.4 -dt 0.004 -output born.sgy"
    )
    common = f"migrate -model start.h5 -data born.sgy {RICKER}"
    assert "imaging at" in imaging(
        f"{common} -by_source -cutoff -illumination -output rtm.h5", ranks=2
    )
    assert parhelm.read_image(imaging.folder / "rtm.h5").by_source.shape == (4, 41, 31)
    imaging("plot rtm.h5 -show gathers -output gathers.png")
    assert "iteration 3 leaves" in imaging(
        f"{common} -method lsrtm -iterations 3 -lsq_ksp_type cgls -output ls.sgy"
    )
    assert "is for -method kirchhoff" in imaging(f"{common} -aperture 100 -output x.h5", status=2)


def test_kernels(imaging):
    common = f"kernel -model start.h5 -sources 50,0 -receivers 350,0 {RICKER} -output k.h5"
    imaging(f"{common} -image_point 200,250", ranks=2)
    assert (
        parhelm.read_image(imaging.folder / "k.h5").values.sum() < 0
    )  # A faster medium is earlier.
    assert "give a time from" in imaging(f"{common} -time 9", status=2)


def test_kirchhoff_from_segy_to_segy(imaging):
    imaging(
        f"forward -method kirchhoff -model start.h5 -reflectivity r.h5 {LINE} {RICKER} "
        "-record_length 0.4 -dt 0.004 -output d.sgy"
    )
    common = f"migrate -method kirchhoff -model start.h5 -data d.sgy {RICKER} -iterations 5"
    imaging(f"{common} -output one.sgy")
    assert "storing about" in imaging(
        f"{common} -storage disk -tikhonov 1e-7,1e-6,1e-5 -output two.h5", ranks=2
    )
    assert (
        error(*(parhelm.read_image(imaging.folder / name).values for name in ("one.sgy", "two.h5")))
        < 1e-4
    )
    imaging("plot two.h5 -show l_curve -output l.png")


def test_the_integral_equation_and_its_spectrum(job):
    common = "-model true.h5 -background_velocity 2000"
    job(f"forward -method integral {common} -survey data.h5 -output d.h5", ranks=2)
    assert error(parhelm.read_data(job.folder / "d.h5").values, small_problem()[2].values) < 0.01
    assert "series converges" in job(f"spectrum {common} -frequencies 10 -output s.h5")
    job("plot s.h5 -output s.png")


def test_contrast_sources_and_options_of_another_method(job):
    true, start, _ = small_problem()
    line = "invert -method csi -model start.h5 -data data.h5 -iterations 15 -output out.h5"
    job(line, ranks=2)
    assert error(parhelm.read_model(job.folder / "out.h5").vp, true.vp) < 0.4 * error(
        start.vp, true.vp
    )
    assert "is for -method fwi" in job(f"{line} -misfit huber", status=2)


def test_damped_stages_from_records_with_weights(job):
    job(f"forward -model true.h5 {LINE} {RICKER} -record_length 0.5 -dt 0.004 -output shots.sgy")
    np.savetxt(job.folder / "weights.txt", np.ones(84), header="weight", comments="")
    line = (
        f"invert -model start.h5 -data shots.sgy {RICKER} -min_offset 70 -iterations 2 "
        f"-trace_weights weights.txt"
    )
    output = job(f"{line} -frequency_range 10,14 -stage_damping 4,0 -output out.h5")
    assert "10 Hz damped by 4/s" in output
    assert "stage 8/8, 14 Hz:" in output


def test_the_inner_solvers_take_their_options(job):
    common = "-model start.h5 -data data.h5 -frequencies 10 -iterations 1 -output x.h5"
    printed = job(f"invert {common} -optimizer newton -newton_ksp_max_it 2 -newton_ksp_monitor")
    assert "2 KSP" in printed
    assert "3 KSP" not in printed
    printed = job(f"migrate {common} -method lsrtm -lsq_ksp_type cgls -lsq_ksp_monitor")
    assert "1 KSP" in printed
    assert "no effect" not in printed
    assert "mean -lsq_ksp_type" in job(f"migrate {common} -lsq_ksp_typ cgls", status=2)
