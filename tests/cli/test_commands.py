"""The commands, against the functions that they call."""

import os
import pty
import re
import subprocess

import h5py
import numpy as np
import pytest
from cases import ENVIRONMENT, ROOT, error, small_problem

import parhelm


def test_from_segy_to_an_inverted_model_in_segy(job):
    true, start, _ = small_problem()
    job("convert -model start.h5 -output start.sgy")
    wavelet = "-wavelet ricker -peak_frequency 15"
    job(
        f"forward -model true.h5 -survey data.h5 {wavelet} -record_length 0.6 -dt 0.004",
        *("-output", "my shots.sgy"),
        ranks=2,
    )
    (job.folder / "job.opts").write_text(
        "-model start.sgy\n-data my shots.sgy\n-frequencies 10:30:10\n-iterations 1\n"
        "-estimate_source\n-output result.sgy\n"
    )
    job("invert -options_file job.opts -iterations 5", ranks=2)
    result = parhelm.read_model(job.folder / "result.sgy")
    assert result.grid == true.grid
    assert error(result.vp, true.vp) < 0.3 * error(start.vp, true.vp)


def test_gradient_file_and_petsc_options(job):
    _, start, data = small_problem()
    line = "gradient -model start.h5 -data data.h5 -output g.h5 -ksp_monitor"
    output = job(line, env={"PETSC_OPTIONS": "-log_view -frequencies 20"})
    for part in "KSP Residual norm", "Assemble", "Factor", "Solve", "Correlate", "Write":
        assert part in output
    expected = parhelm.gradient(start, data, frequencies=20)
    with h5py.File(job.folder / "g.h5") as file:
        assert file.attrs["misfit"] == pytest.approx(expected.misfit)
        assert error(file["gradient_vp"], expected.vp) < 1e-7
        assert "-frequencies 20" in file.attrs["options"]


def test_model_and_info(shell):
    shell("model -builtin layers -velocities 1500,2500 -depths 300 -crop 0,500,0,600 -q 40 "
          "-resample 20 -output m.h5")  # fmt: skip
    model = parhelm.read_model(shell.folder / "m.h5")
    assert model.grid == parhelm.Grid((26, 31), 20)
    assert model.vp[:, [0, -1]] == pytest.approx(np.tile([1500, 2500], (26, 1)))
    assert "26×31 at 20 m" in shell("info m.h5")
    assert "complex128" in shell("info")
    assert "-vp_bounds m/s" in shell("invert -help")


def test_records_without_geometry_convert_and_plot_but_do_not_invert(job):
    np.save(job.folder / "r.npy", np.random.default_rng(0).standard_normal((12, 50)))
    job("convert -data r.npy -dt 0.004 -output r.su")
    job("plot r.su -output r.png")
    line = "gradient -model start.h5 -data r.su -frequencies 9 -output g.h5"
    assert "no geometry" in job(line, status=2)


def test_a_dry_run_writes_nothing(job):
    output = job("invert -model start.h5 -data data.h5 -output out.h5 -dry_run", ranks=2)
    assert len(re.findall(r"Hz: grid \d+×\d+ .* memory", output)) == 3
    assert "solver:" in output
    assert not list(job.folder.glob("*out*"))


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "2"]])
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(job, launcher):
    line = "parhelm invert -model start.h5 -data data.h5 -output out.h5 -iterations 1"
    words = [*launcher, *line.split()]
    master, slave = pty.openpty()
    streams = {"stdin": subprocess.DEVNULL, "stdout": slave, "stderr": slave}
    subprocess.run(words, cwd=job.folder, env=ENVIRONMENT, timeout=60, check=True, **streams)
    os.close(slave)
    assert "%|" in os.read(master, 2**16).decode(errors="replace")
    os.close(master)
    assert re.search(r"^\[0:00:\d\d\] stage 1/3.*iteration 1", job.run(words), re.MULTILINE)


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_job_scripts_continue_a_run(job, scheduler):
    (job.folder / "my job.opts").write_text(
        "-model start.h5 -data data.h5 -output out.h5 -iterations 1 -frequencies 10"
    )
    (job.folder / "nodes").write_text("localhost\nlocalhost\n")
    env = {"SLURM_NTASKS": "2", "PBS_O_WORKDIR": str(job.folder), "PBS_NODEFILE": "nodes"}
    env |= {"OPTIONS": "my job.opts"}
    script = ["bash", ROOT / "scripts" / "jobs" / f"invert.{scheduler}"]
    assert "stopped by -max_time" in job.run(script, env=env | {"MAX_TIME": "0.01"})
    output = job.run(script, env=env)
    assert "resuming" in output
    assert "2 groups" in output or "2 ranks" in output
    assert (job.folder / "out.h5").exists()
