"""The vector operations and their plain stand-ins, against NumPy."""

import sys

import numba
import numpy as np
import pytest

from parhelm.linalg import lanes_kernel, llvm_kernel, plain_kernel

both = pytest.mark.parametrize("module", [llvm_kernel, plain_kernel], ids=["llvm", "plain"])


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


@both
def test_arithmetic_on_lanes(module):
    load, store, zeros = module.load, module.store, module.zeros

    @numba.njit(_nrt=False)
    def compute(z, x, out, real_out):
        a, b = load(z, 1), load(np.int64(z.ctypes.data), 4)
        total = zeros()
        for _ in range(2):
            total += a * b / load(x, 2) - 3 * load(x, 0)
        store(out, 0, 1j * total / a)
        store(out, 4, 2.0)
        store(real_out, 0, load(x, 0) * load(x, 1))

    z, x = noise(0, 8), noise(1, 8).real.copy()
    out, real_out = np.empty(8, complex), np.empty(4)
    compute(z, x, out, real_out)
    expected = 2j * (z[1:5] * z[4:] / x[2:6] - 3 * x[:4]) / z[1:5]
    assert out == pytest.approx(np.r_[expected, [2] * 4])
    assert real_out == pytest.approx(x[:4] * x[1:5])


@both
def test_small_products(module):
    tile, crossed, borrowed = module.tile(2, 4), module.crossed, module.borrowed

    @numba.njit
    def compute(c, a, b, rows):
        c, a = borrowed((c, a))
        tile(c, rows, a, b, rows, 1, 4, 3, 2.0, -2.0, True)
        return crossed(c, b, 0, 2, 8)

    a, b, c = noise(0, 3, 3), noise(1, 3, 8), noise(2, 3, 8)
    rows = np.array([2, 0, 1], np.int32)
    expected = c.copy()
    expected[rows[1:], 4:] += 2 * a[1:].conj() @ b[rows, 4:]
    assert compute(c, a, b, rows) == pytest.approx(expected[0] @ b[2] + b[0] @ expected[2])
    assert c == pytest.approx(expected)


def test_the_plain_operations_stand_in_with_a_notice(monkeypatch, caplog):
    assert lanes_kernel.operations() is llvm_kernel
    monkeypatch.setitem(sys.modules, llvm_kernel.__name__, None)
    assert lanes_kernel.operations() is plain_kernel
    assert "slower ones are used" in caplog.text
