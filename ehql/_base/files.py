"""Writing a file so that a failure leaves the earlier one whole."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ehql._base.errors import EhqlError

_CURES = {
    errno.ENOENT: "Create the folder, or choose another.",
    errno.ENOSPC: "Free some space, or choose another disk.",
    errno.EFBIG: "Raise the limit on file size, or choose another disk.",
    errno.EACCES: "Close it if another program has it open, or choose a place you may write to.",
    errno.EISDIR: "Give the name of a file.",
}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file, which replaces ``path`` if the block succeeds.

    The temporary file is in the same folder and has the same suffix. Close it before the
    block ends. A pipe or a device cannot be replaced, and is yielded itself.
    """
    try:
        given = Path(os.path.expanduser(path))
        if given.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if given.exists() and not given.is_file():
            yield given
        else:
            with _staged(Path(os.path.realpath(given))) as temporary:
                yield temporary
    except BrokenPipeError:
        raise
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "")
        raise EhqlError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. {cure}".rstrip()
        ) from error


@contextmanager
def _staged(target: Path) -> Iterator[Path]:
    mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
    if mode is not None and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}")
    # The new content of a private file is private from its first byte.
    initial = 0o666 if mode is None else 0o600
    os.close(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, initial))
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        if mode is not None:
            temporary.chmod(mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # Windows and some network drives cannot sync a folder.
        _sync(target.parent, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
