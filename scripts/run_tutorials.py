"""Run the tutorials' Python code in the current folder, where they write their files and pictures.

python scripts/run_tutorials.py [PAGE ...]
"""

import re
import runpy
import sys
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).resolve().parents[1] / "docs/tutorials"


def make_files() -> None:
    runpy.run_path(str(FOLDER / "make_files.py"), run_name="__main__")


def code_blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each fenced block of a Markdown page."""
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())


if __name__ == "__main__":
    make_files()
    for page in map(Path, sys.argv[1:] or sorted(map(str, FOLDER.glob("*.md")))):
        print(f"# {page.name}")
        names: dict[str, Any] = {}
        for language, code in code_blocks(page):
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
