import numpy as np
import pytest
from cases import error, rough_model, scattered_survey
from hypothesis import given, settings
from hypothesis import strategies as st

import parhelm
from parhelm import InputError, Modelling, Survey

MODEL = rough_model((30, 22), rho=1500, q=40)
SURVEY = scattered_survey(MODEL, sources=5)


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from(["compact", "2", "4", "6", "8"]),
    st.sampled_from(["pml", "sponge", "abc"]),
    st.booleans(),
    st.floats(4, 15),
)
def test_reciprocity(seed, stencil, boundary, free_surface, frequency):
    model = rough_model((14, 11), seed, q=30)
    points = scattered_survey(model, seed=seed).sources
    chosen = Modelling(
        stencil=stencil, boundary=boundary, free_surface=free_surface, boundary_cells=6
    )
    matrix = parhelm.forward(
        model, Survey(points, points), frequency, settings=chosen
    ).values.reshape(3, 3)
    assert error(matrix, matrix.T) < 1e-10


def test_moving_spread_is_part_of_the_fixed_one():
    fixed = parhelm.forward(MODEL, Survey(SURVEY.sources, SURVEY.receivers), [15, 30]).values
    moving = parhelm.forward(MODEL, SURVEY, [15, 30], settings=Modelling(block_size=2)).values
    assert (
        error(moving, fixed.reshape(2, 5, -1)[:, SURVEY.traces[:, 0], SURVEY.traces[:, 1]]) < 1e-12
    )


def test_sources_with_receivers_of_their_own():
    survey = scattered_survey(MODEL, sources=7, receivers=7)
    diagonal = np.c_[np.arange(1, 7), np.arange(1, 7)]
    fixed = parhelm.forward(MODEL, Survey(survey.sources, survey.receivers), 20).values.reshape(
        7, 7
    )
    own = parhelm.forward(MODEL, Survey(survey.sources, survey.receivers, diagonal), 20).values[0]
    assert error(own, np.diag(fixed)[1:]) < 1e-12


def test_scales_from_microwaves_to_seismic():
    def data(length, speed):
        model = parhelm.Model(MODEL.vp * speed, 10 * length, np.multiply(MODEL.grid.origin, length))
        survey = Survey(SURVEY.sources * length, SURVEY.receivers * length)
        return parhelm.forward(model, survey, 30 * speed / length).values

    assert error(data(1e-5, 0.75), data(1, 1)) < 2e-3
    assert error(data(1e-3, 1.5e5), data(1, 1)) < 2e-3


def test_too_few_points_are_refined_or_refused():
    assert np.isfinite(parhelm.forward(MODEL, SURVEY, 70).values).all()
    with pytest.raises(InputError, match=r"2.4 points a wavelength.*-grid auto"):
        parhelm.forward(MODEL, SURVEY, 70, settings=Modelling(grid="model"))


@pytest.mark.parametrize(
    ("frequency", "chosen", "message"),
    [
        (1e6, {}, "overflows"),
        (3000, {"memory": 1}, "GB a rank"),
        (0, {}, "positive"),
        (9, {"source_groups": 2}, "needs 2 ranks"),
    ],
)
def test_impossible_jobs_are_refused(frequency, chosen, message):
    with pytest.raises(InputError, match=message):
        parhelm.forward(MODEL, SURVEY, frequency, settings=Modelling(**chosen))


def test_point_outside_is_named():
    with pytest.raises(InputError, match=r"receiver 1 at x = 431,250 m lies outside"):
        parhelm.forward(MODEL, Survey([0, 10], [[0, 20], [431250, 20]]), 10)


def test_resume_solves_only_what_is_left(tmp_path, caplog):
    path = tmp_path / "saved"
    whole = parhelm.forward(MODEL, SURVEY, [10, 20, 30], checkpoint=parhelm.Checkpoint(path))
    next(path.glob("1-*")).unlink()
    with pytest.raises(InputError, match="add -resume"):
        parhelm.forward(MODEL, SURVEY, [10, 20, 30], checkpoint=parhelm.Checkpoint(path))
    resuming = parhelm.Checkpoint(path, resume=True)
    with pytest.raises(InputError, match=r"other inputs \(the model\)"):
        parhelm.forward(MODEL.replace(q=None), SURVEY, [10, 20, 30], checkpoint=resuming)
    with caplog.at_level("INFO", "parhelm"):
        resumed = parhelm.forward(MODEL, SURVEY, [10, 20, 30], checkpoint=resuming)
    assert "2 of 3 frequencies done; left to do: 20 Hz" in caplog.text
    assert error(resumed.values, whole.values) < 1e-12
