"""Print pins for the lowest declared versions of the pure-Python dependencies."""

import tomllib
from pathlib import Path

PURE = "torch-geometric", "networkx", "threadpoolctl", "typer", "rich", "openpyxl"
# Older releases of typer and rich need the first two. PyG 2.6 calls functions that NumPy has since
# removed, and pandas refuses the first patches of NumPy 2.0.
BESIDE_THEM = "click", "commonmark", "numpy~=2.0.2"

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    bounds = dict(line.split(">=") for line in project["dependencies"])
    print(*(f"{name}=={bounds[name]}" for name in PURE), *BESIDE_THEM)
