"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from hashgnn.core.errors import FileError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """The file that `path` stands for, links followed, if it can be replaced."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise FileError(f"{path} is a folder or a device; name a file to write.")
    if not target.parent.is_dir():
        raise FileError(f"The folder of {path} does not exist; create it first.")
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"The folder of {path} is not writable; choose another.")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` if the block succeeds, and is removed if not."""
    target = check_writable(path)
    scratch = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        scratch.touch(exist_ok=False)
        mode = stat.S_IMODE((target if target.exists() else scratch).stat().st_mode)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.chmod(mode)
        scratch.replace(target)
    except OSError as error:
        raise FileError(f"Writing {path} failed ({error}); any earlier file is intact.") from error
    finally:
        scratch.unlink(missing_ok=True)
