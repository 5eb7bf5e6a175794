"""Print pins for the lowest declared versions of the pure-Python dependencies."""

import tomllib
from pathlib import Path

PURE = "torch-geometric", "networkx", "threadpoolctl", "typer", "rich", "openpyxl"
NEEDED_BY_THOSE = "click", "commonmark"  # Their newest versions no longer bring these along.

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    bounds = dict(line.split(">=") for line in project["dependencies"])
    print(*(f"{name}=={bounds[name]}" for name in PURE), *NEEDED_BY_THOSE)
