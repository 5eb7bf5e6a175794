"""The package versions, devices and back ends of this machine, as `hashgnn info` lists them."""

import platform
from importlib import metadata

import torch

from hashgnn.ops.dispatch import PACKAGES, backend_for, obstacle

_DISTRIBUTIONS = (
    "hashgnn",
    "torch",
    "torch-geometric",
    "numpy",
    "numba",
    "triton",
    "torch-scatter",
)


def versions(*more: str) -> dict[str, str]:
    """The installed versions of Python, hashgnn, its main dependencies and any `more` packages."""
    found = {"python": platform.python_version()}
    for name in (*_DISTRIBUTIONS, *more):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def devices() -> dict[torch.device, str]:
    """Each available device, with a short description of its hardware."""
    found = {torch.device("cpu"): f"{platform.machine()}, {torch.get_num_threads()} threads"}
    for number in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(number)
        found[torch.device("cuda", number)] = f"{gpu.name}, {gpu.total_memory / 2**30:.0f} GiB"
    if torch.backends.mps.is_available():
        found[torch.device("mps")] = "Apple GPU"
    return found


def backends(device: torch.device) -> dict[str, str]:
    """Each back end's state on a device: "in use", "available", or why it cannot run."""
    states = {name: obstacle(name, device) for name in PACKAGES}
    ready = {name: f"cannot run: {why}" if why else "available" for name, why in states.items()}
    return ready | {backend_for(device): "in use"}
