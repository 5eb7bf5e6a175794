"""Print pins for the lowest declared versions of the pure-Python dependencies."""

import tomllib
from pathlib import Path

# NumPy goes with them, since PyG 2.6 itself calls functions that NumPy has since removed.
LOWERED = "torch-geometric", "networkx", "threadpoolctl", "typer", "rich", "openpyxl", "numpy"
UNPINNED = "click", "commonmark"  # Older releases need these, and the newest do not bring them.

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    bounds = dict(line.split(">=") for line in project["dependencies"])
    print(*(f"{name}=={bounds[name]}" for name in LOWERED), *UNPINNED)
