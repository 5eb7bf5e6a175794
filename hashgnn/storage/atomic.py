"""Writing a file so that it appears whole or not at all."""

import contextlib
import glob
import os
import secrets
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hashgnn.core.errors import FileError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Resolve `path`, following symbolic links, and check that a file can be written there."""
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
    prefix = f".{target.name[:40]}."
    _clear_abandoned(target.parent, prefix)
    scratch = target.with_name(f"{prefix}{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as claim:
            _lock(claim)
            mode = stat.S_IMODE((target if target.exists() else scratch).stat().st_mode)
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            scratch.chmod(mode)
            if sys.platform == "win32":  # Windows cannot move a file that is open.
                claim.close()
            scratch.replace(target)
    except OSError as error:
        raise FileError(f"Writing {path} failed ({error}); any earlier file is intact.") from error
    finally:
        scratch.unlink(missing_ok=True)


def _lock(file: BinaryIO) -> bool:
    """Try to lock the file, and return False if that fails, as when another writer holds it.

    The operating system releases the lock when its process ends, even if the process is killed.
    """
    if sys.platform == "win32":
        return True  # No lock is needed, as Windows cannot remove a file that is open.
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _clear_abandoned(folder: Path, prefix: str) -> None:
    """Remove the scratch files that killed runs left for the same target."""
    for path in folder.glob(glob.escape(prefix) + "[0-9a-f]" * 8 + ".tmp"):
        with contextlib.suppress(OSError):
            status = path.lstat()
            # A new, empty file may belong to a writer that has not locked it yet.
            unlocked_yet = not status.st_size and time.time() - status.st_mtime < 1
            if stat.S_ISREG(status.st_mode) and not unlocked_yet:
                with path.open("r+b") as file:
                    abandoned = _lock(file)
                if abandoned:
                    path.unlink()
