"""Each option that a job will not read is named once, and one that it reads is not."""

import pytest

import parhelm
from parhelm import InputError

SURVEY = "-sources 40,20 -receivers 120:160:20,20"
RECORDS = "-peak_frequency 10 -record_length 0.4 -dt 0.008"
FORWARD = f"forward {SURVEY} -frequencies 8"
RAYS = f"forward {SURVEY} {RECORDS} -method kirchhoff -reflectivity r.h5"
LSRTM = "migrate -data d.h5 -method lsrtm -dry_run"


@pytest.fixture
def run(run_here):
    """Runs a command line in this process, on a small model."""
    model = parhelm.builtin_model("gradient", (11, 9), 20)
    parhelm.write("m.h5", model)
    parhelm.write("r.h5", parhelm.reflectivity(model, parhelm.smooth(model, 40)))
    parhelm.write("d.h5", parhelm.forward(model, parhelm.Survey([(40, 20)], [(160, 20)]), [8, 9]))

    return lambda line: run_here(f"{line} -model m.h5" + " -output out.h5" * (line[:4] != "info"))


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        (FORWARD, "-multigrid_cycle w"),
        (f"{FORWARD} -method integral -background_velocity 2000 -dry_run", "-operator fd"),
        (RAYS, "-q 30"),
        (LSRTM, "-max_frequency 8"),
        (f"{LSRTM} -lsq_preconditioner none", "-water_level 0.5"),
        ("kernel -survey d.h5 -time 0.1 -frequencies 8,9", "-shots 1"),
        (f"spectrum {SURVEY} {RECORDS} -of kirchhoff -count 1", "-free_surface"),
        ("model", "-pad 0,100,0,100"),
    ],
)
def test_an_idle_option_is_named_once(run, caplog, line, idle):
    run(f"{line} {idle}")
    assert caplog.text.count(idle.split()[0]) == 1


@pytest.mark.parametrize(
    ("line", "read"),
    [
        (LSRTM, "-water_level 0.5"),
        ("spectrum -of shifted -count 1 -frequencies 8 -solver frontal", "-multigrid_shift 1,1"),
    ],
)
def test_an_option_that_acts_is_not_named(run, caplog, line, read):
    run(f"{line} {read}")
    assert read.split()[0] not in caplog.text


@pytest.mark.parametrize(
    ("line", "refused"),
    [
        (FORWARD, "-integral_pc none"),
        (RAYS, "-integral_kernel cell"),
        ("migrate -data d.h5", "-truncation 0.5"),
        ("invert -data d.h5 -frequencies 8", "-max_frequency 8"),
        ("invert -method traveltime -picks picks.csv", "-delay 0.1"),
    ],
)
def test_a_refused_option_gets_no_warning_too(run, caplog, line, refused):
    with pytest.raises(InputError, match=refused.split()[0]):
        run(f"{line} {refused}")
    assert "not using" not in caplog.text


def test_info_shows_the_parameters_that_options_add(run, capsys):
    run("info -rho 1800")
    assert "rho" in capsys.readouterr().out
