"""`invert -auto`, from records to a result, an options file and a picture."""

import numpy as np
from cases import error, small_problem

import parhelm
from parhelm.io.contents import read_any

AUTO = (
    "invert -auto -model start.h5 -data shots.sgy -vp_bounds 1500,2500 -iterations 4 -stage_size 20"
)


def test_the_options_file_repeats_the_run_on_other_ranks(job):
    true, start, data = small_problem()
    recording = parhelm.Recording(record_length=0.4, dt=0.004, max_frequency=40)
    records = parhelm.forward_records(true, data.survey, recording, wavelet=parhelm.Ricker(15))
    parhelm.write(job.folder / "shots.sgy", parhelm.add_noise(records, 0.02))
    output = job(f"{AUTO} -output", "a b.h5")
    assert "auto: -estimate_source each: the wavelet is not known" in output
    first = parhelm.read_model(job.folder / "a b.h5").vp
    assert error(first, true.vp) < 0.6 * error(start.vp, true.vp)

    written = (job.folder / "a b.auto.opts").read_text()
    job(f"{AUTO} -parameter_weights 1,2 -output", "a b.h5", status=2)
    assert (job.folder / "a b.auto.opts").read_text() == written

    assert "auto:" not in job("invert -options_file", "a b.auto.opts", ranks=2)
    assert error(parhelm.read_model(job.folder / "a b.h5").vp - 2000, first - 2000) < 1e-6
    result = read_any(job.folder / "a b.h5", parhelm.ModelFormat(), parhelm.TraceFormat())
    assert parhelm.summary(result)[-1] == "verdict: passed"
    figure = parhelm.plot(result, parhelm.View(show="resolution"))
    np.testing.assert_array_equal(figure.axes[0].images[0].get_array(), result.model.vp.T)
