import resource
from contextlib import contextmanager

import numpy as np
import pytest
from cases import rough_model

import parhelm


@contextmanager
def disk_of(size):
    """Make writes past `size` bytes fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ending", ["h5", "sgy", "su", "rsf", "npy", "bin", "txt"])
def test_a_full_disk_keeps_the_last_good_file(tmp_path, ending):
    path = tmp_path / f"m.{ending}"
    parhelm.write(path, rough_model((5, 4)))
    good = path.read_bytes()
    with disk_of(10**6), pytest.raises(parhelm.RunError, match=r"was not written.*free some space"):
        parhelm.write(path, parhelm.Model(np.full((600, 600), 1500.5), 10))
    assert path.read_bytes() == good
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_keeps_pointing_at_the_new_file(tmp_path):
    (tmp_path / "link.h5").symlink_to("real.h5")
    parhelm.write(tmp_path / "link.h5", rough_model((5, 4)))
    assert (tmp_path / "link.h5").is_symlink()
    assert parhelm.read_model(tmp_path / "real.h5").vp.shape == (5, 4)
