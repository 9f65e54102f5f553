import re

import pytest

from ehql_plugins.backends.gpu.source import source
from tests.plugins.backends.gpu.stand_in import kernel_names

# CuPy's options. Its include paths are left out, since the source must need no header.
OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_120"])
def test_nvrtc_compiles_every_kernel_without_floating_point_atomics(nvrtc, architecture):
    program = nvrtc.createProgram(source(), "ehql.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*OPTIONS, f"-arch={architecture}"))
        ptx, binary = nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program)
    finally:
        log = nvrtc.getProgramLog(program)
        nvrtc.destroyProgram(program)
        assert not log.strip()

    names = kernel_names(source())
    assert len(names) == source().count("__global__")
    assert sorted(re.findall(r"\.entry (\w+)", ptx)) == sorted(names)
    assert all(f".text.{name}".encode() in binary for name in names)
    assert set(re.findall(r"\b(?:atom|red)\.[\w.]*\.(\w+)\s", ptx)) == {"u64"}
