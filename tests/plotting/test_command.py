"""Which file the options of `parhelm plot` apply to."""

import numpy as np
from plotting.land_line import dispersive, in_time, line, pulses

import parhelm

FIELD = "-data shot*.npy -dt 0.002 -channels 1:24 -sources 0:20:20,0 -receivers 0:46:2,0"


def test_a_file_is_compared_with_field_files_under_their_reading_options(shell):
    data = dispersive(line(0, 20), np.arange(1, 120))
    for index, shot in enumerate(in_time(data).seismograms.reshape(2, 24, -1)):
        # Three channels lie off the line. Late noise would spoil the fit, but for the window.
        shot[:, 475:] = np.random.default_rng(index).normal(size=(24, 25)) * abs(shot).max()
        np.save(shell.folder / f"shot{index}.npy", np.vstack([shot, shot[:3]]))
    parhelm.write(shell.folder / "modelled.h5", data.select([20, 30]))
    shell(f"plot modelled.h5 {FIELD} -time_window 0,0.9 -show phases -output phases.svg")
    assert (shell.folder / "phases.svg").read_text().count("Hz: agreement 1.00") == 2

    parhelm.write(shell.folder / "records.h5", pulses(line(0, 20)))
    shell(f"plot records.h5 {FIELD} -show wiggles -match_source -to_2d surface -output w.svg")
    assert "source matched; gain: peak" in (shell.folder / "w.svg").read_text()


def test_an_unread_option_is_refused_if_typed_but_not_from_a_shared_options_file(job):
    (job.folder / "run.opts").write_text("-min_offset 4\n-to_2d surface\n-components x,z\n")
    job("plot true.h5 -options_file run.opts -output m.png")
    assert "no effect on a model" in job("plot true.h5 -min_offset 4 -output m.png", status=2)


def test_picks_are_drawn_alone_or_over_a_gather(shell):
    rows = [f"0 0 {x} 0 {x / 200}" for x in range(2, 20, 2)]
    (shell.folder / "picks.txt").write_text("\n".join(["sx sz gx gz t", *rows]))
    parhelm.write(shell.folder / "shot.h5", pulses(line(0)))
    shell("plot -picks picks.txt -output alone.svg")
    assert "<!-- 9 picks -->" in (shell.folder / "alone.svg").read_text()
    shell("plot shot.h5 -picks picks.txt -output over.svg")
    assert "<!-- picks -->" in (shell.folder / "over.svg").read_text()


def test_picks_with_elevations_lie_over_level_records(shell):
    (shell.folder / "line.sgt").write_text("2\n#x y\n0 606\n4 605\n1\n#s g t\n1 2 0.02\n")
    parhelm.write(shell.folder / "shot.h5", pulses(line(0)))
    shell("plot shot.h5 -picks line.sgt -output over.svg")
    assert "<!-- picks -->" in (shell.folder / "over.svg").read_text()
    assert "give them as -picks" in shell("plot line.sgt -output a.svg", status=2)
    assert "needs -picks" in shell("plot shot.h5 -pick_delay 0.01 -output a.svg", status=2)
