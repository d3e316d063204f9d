"""What `summary` says of fits and picks, and -model_defaults."""

import numpy as np
import pytest

import parhelm
from parhelm.core.picks import Picks


def test_an_inversion_shows_its_fit_and_its_picks():
    picks = Picks(parhelm.Survey([0, 0], [[1, 0], [2, 0]]), [0.01, 0.02], modelled=[0.012, 0.018])
    fit = {"any_name": np.array([0.5, 0.87654]), "frequency": np.array([14.0, 20.0])}
    model = parhelm.Model(np.full((3, 3), 300), 1)
    result = parhelm.Inversion(model, {}, (), withheld=np.array([3, 7]), fit=fit, picks=picks)
    text = "\n".join(parhelm.summary(result))
    assert (
        "withheld: 2 shots\nfrequency  any_name\n       14       0.5\n       20    0.8765" in text
    )
    assert "differ by 2 ms" in text
    assert parhelm.summary(picks)[0] == "picks"


def test_model_defaults_fill_only_what_is_missing(shell):
    parhelm.write(shell.folder / "a.h5", parhelm.Model(np.full((3, 3), 300), 1, rho=2100))
    log = shell("convert -model a.h5 -vs 100 -model_defaults rho=1800,q=15,vs=50 -output b.h5")
    model = parhelm.read_model(shell.folder / "b.h5")
    assert (model.rho[0, 0], model.q[0, 0], model.vs[0, 0]) == (2100, 15, 100)
    assert "taking q = 15 from" in log


def test_a_native_vp_given_as_vs_is_refused_with_the_mend(tmp_path):
    for name in "a.h5", "a.rsf":
        parhelm.write(tmp_path / name, parhelm.Model(np.full((4, 3), 500.0), 1.0))
    parhelm.write(tmp_path / "vp.h5", parhelm.Model(np.full((4, 3), 1500.0), 1.0))
    with pytest.raises(parhelm.InputError, match=r"a\.h5: .* has no vs; .*write it as \.rsf"):
        parhelm.read_model(tmp_path / "vp.h5", vs=tmp_path / "a.h5")
    assert (parhelm.read_model(tmp_path / "vp.h5", vs=tmp_path / "a.rsf").vs == 500).all()


def test_model_defaults_fill_a_built_in_model(shell):
    shell("model -builtin gradient -q 30 -model_defaults rho=1800,q=15 -output a.h5")
    model = parhelm.read_model(shell.folder / "a.h5")
    assert (model.rho == 1800).all()
    assert (model.q == 30).all()


def test_info_chooses_the_shots_of_frequency_data(shell):
    survey = parhelm.Survey([(0, 0), (1, 0), (2, 0)], [(5, 0)])
    parhelm.write(shell.folder / "data.h5", parhelm.Data(survey, [10], np.ones((1, 3))))
    assert "2 sources" in shell("info data.h5 -shots 1:2")
    assert "acts on records" in shell("info data.h5 -stack_repeats", status=2)
