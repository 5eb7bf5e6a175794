"""Triton's own NVIDIA driver, over a stand-in for libcuda that accepts launches and runs none."""

import ctypes
import functools
import os
import re
import subprocess
import tempfile
from pathlib import Path

import triton

_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def _library():
    path, source = Path(_FOLDER.name, "libcuda.so.1"), Path(__file__).with_name("libcuda.c")
    flags = ["-shared", "-fPIC", f"-Wl,-soname,{path.name}"]
    uses = Path(triton.__file__).parent.glob("backends/nvidia/driver.*")
    names = {name for use in uses for name in re.findall(r"\bcu[A-Z]\w+", use.read_text())}
    (others := path.with_name("others.c")).write_text(
        "".join(f"__attribute__((weak)) int {name}() {{ return 0; }}\n" for name in names)
    )
    subprocess.run([os.environ.get("CC", "cc"), *flags, "-o", path, source, others], check=True)
    path.with_suffix("").symlink_to(path)
    os.environ["TRITON_LIBCUDA_PATH"] = _FOLDER.name
    return ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)


@functools.cache
def mocked():
    """A driver with one GPU of compute capability 8.0."""
    _library()
    from triton.backends.nvidia.driver import CudaDriver

    driver = CudaDriver()
    driver.get_current_device, driver.get_current_stream = lambda: 0, lambda _: 0
    driver.get_device_capability = lambda _: (8, 0)
    return driver


def launches():
    return ctypes.c_long.in_dll(_library(), "launches").value
