"""The folder that holds a local market: its accounts, its broker's address and its store."""

import contextlib
import errno
import os
import stat
import tempfile
from pathlib import Path

from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.logs import get_logger


def market_folder() -> Path:
    """HEDGEBID_DIR, or the platform's place for a user's data. It may not exist yet."""
    if chosen := os.environ.get("HEDGEBID_DIR"):
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_data_path("hedgebid", appauthor=False)


def ensure_market_folder(folder: Path | None = None) -> Path:
    """Create the folder if need be, and close it to other users."""
    folder = folder or market_folder()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if os.name == "posix" and status.st_mode & 0o077:
            if status.st_uid == os.geteuid() and not status.st_mode & stat.S_ISVTX:
                folder.chmod(0o700)
            else:
                # A folder such as /tmp is not ours to close. Secret files are owner-only anyway.
                get_logger("folder").warning(
                    "other users can enter the market's folder", folder=str(folder)
                )
    except OSError as error:
        raise HedgebidError(
            f"cannot use {folder} as the market's folder ({error.strerror}): "
            "set HEDGEBID_DIR to a folder that you can write to"
        ) from None
    return folder


def write_private(path: Path, text: str, *, mode: int = 0o600) -> None:
    """Replace a file in one step. It is never open to more users than `mode` allows."""
    check_replaceable(path)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(handle)
        draft.chmod(mode)
        keep_owner(draft, like=path if path.exists() else path.parent)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def keep_owner(path: Path, *, like: Path) -> None:
    """A change made under sudo must leave a file usable by the service that owns it."""
    if os.name == "posix" and os.geteuid() == 0:
        owner = like.stat()
        with contextlib.suppress(PermissionError):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def check_replaceable(path: Path) -> None:
    """Raises OSError for a folder or a device such as /dev/stdout, or a place we cannot write."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise OSError(errno.EINVAL, "not a plain file")
    tempfile.TemporaryFile(dir=path.parent).close()
