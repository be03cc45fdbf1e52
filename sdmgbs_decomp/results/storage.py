"""Files that a killed process or a lost node leaves whole, and folders that one job holds."""

import fcntl
import itertools
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sdmgbs_decomp.errors import bad_input, warn

LOCK = ".lock"
_ATTEMPTS = 5


def flush(path: Path) -> None:
    """Have a file, or a folder's list of files, reach the disk."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError:
        # Some file systems cannot flush a folder.
        if not path.is_dir():
            raise
    finally:
        os.close(handle)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """`write` fills a hidden file, which then takes the place of `path`."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        write(draft)
        flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    for path in folder.glob(".*.partial"):
        path.unlink(missing_ok=True)


class Lock:
    """The operating system gives it up when its holder dies, so none is ever stale."""

    def __init__(self, folder: Path) -> None:
        self._path = path = folder / LOCK
        for attempt in itertools.count():
            self._file = file = path.open("a+b", buffering=0)
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                file.seek(0)
                holder = file.read(200).decode(errors="replace") or "another process"
                file.close()
                # `is_locked` holds it for an instant.
                if attempt < _ATTEMPTS:
                    time.sleep(0.02)
                    continue
                cause = f"is in use by {holder}; wait for it to end, or choose another folder"
                raise bad_input(folder, "", cause) from None
            except OSError:
                warn(f"the file system of {folder} has no locks; let only one job write there")
            # The last holder may have removed the file between the opening and the locking.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    break
            file.close()
        with suppress(OSError):
            file.truncate(0)
            file.write(f"process {os.getpid()} on {socket.gethostname()}".encode())

    def close(self) -> None:
        if not self._file.closed:
            self._path.unlink(missing_ok=True)
            self._file.close()


def is_locked(folder: Path) -> bool:
    try:
        with (folder / LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
