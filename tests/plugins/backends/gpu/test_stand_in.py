"""The stand-in must catch the faults that it is trusted to catch."""

import numpy as np
import pytest
from scipy import special

from ehql_plugins.backends.gpu import device as device_module
from ehql_plugins.backends.gpu.source import BLOCK

CODE = """
extern "C" __global__ void fill(double* out, long long count, double value) {
    if (threadIdx.x < count) out[threadIdx.x] = value;
}
extern "C" __global__ void rotate(double* out, long long barriers) {
    __shared__ double cells[256];
    cells[threadIdx.x] = -1;
    __syncthreads();
    cells[threadIdx.x] = threadIdx.x;
    if (threadIdx.x < barriers) __syncthreads();
    out[threadIdx.x] = cells[(threadIdx.x + 1) % 256];
}
extern "C" __global__ void functions(double* x) {
    x[threadIdx.x] = erfcx(x[threadIdx.x]);
    x[256 + threadIdx.x] = normcdfinv(x[256 + threadIdx.x]);
}
"""


@pytest.fixture
def device(gpu, monkeypatch):
    monkeypatch.setattr(device_module, "source", lambda: CODE)
    device = device_module.Device()
    with device.current():
        yield device


def test_arguments_must_match_the_signature(device):
    out, one = device.empty((4,)), np.float64(1)
    for wrong in [
        (np.zeros(4), 4, one),
        (device.empty((4,), np.float32), 4, one),
        (out, 4, np.float32(1)),
        (out, 4, 1),
        (out, one, one),
        (out, 4),
    ]:
        with pytest.raises(TypeError, match="fill takes"):
            device.launch("fill", (1,), *wrong)
    device.launch("fill", (1,), out, 3, one)
    np.testing.assert_array_equal(out.get(), [1, 1, 1, np.nan])


def test_host_and_device_arrays_do_not_mix(device):
    host, there = np.ones(3), device.upload(np.ones(3))
    for mix in (lambda: host + there, lambda: there * host, lambda: np.asarray(there)):
        with pytest.raises(TypeError):
            mix()


def test_bad_launches_are_reported(device):
    with pytest.raises(RuntimeError, match="outside an array"):
        device.launch("fill", (1,), device.empty((4,)), 5, np.float64(1))
    with pytest.raises(ValueError, match="cannot be launched"):
        device.launch("fill", (1, 0), device.empty((4,)), 4, np.float64(1))
    there = device.empty((1,))
    with device_module.Device().current(), pytest.raises(RuntimeError, match="another stream"):
        there.get()
    with pytest.raises(RuntimeError, match="has not chosen"):
        there.get()


def test_barriers_work_and_a_missing_one_shows(gpu, device):
    def rotated(barriers, backwards):
        out, gpu.backwards = device.empty((BLOCK,)), backwards
        device.launch("rotate", (1,), out, barriers)
        return out.get().tolist()

    with pytest.raises(RuntimeError, match="did not all reach a barrier"):
        rotated(100, False)
    assert rotated(BLOCK, False) == rotated(BLOCK, True) == [*range(1, BLOCK), 0]
    assert rotated(0, False) != rotated(0, True)


def test_cudas_special_functions_agree_with_scipy(device):
    x = np.geomspace(1e-3, 1e6, BLOCK)
    p = np.append(np.geomspace(1e-270, 0.4, BLOCK // 2), 1 - np.geomspace(1e-16, 0.4, BLOCK // 2))
    both = device.upload([x, p])
    device.launch("functions", (1,), both)
    np.testing.assert_allclose(both.get(), [special.erfcx(x), special.ndtri(p)], rtol=1e-12)
