"""Downloads, with checksums, through pooch."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import pooch
import rich.progress

from qpgym import atomic, limits
from qpgym.errors import ProblemError

_TIMEOUT_SECONDS = 30


def download(url: str, checksums: Mapping[str, str], folder: Path, *, progress: bool) -> None:
    """Bring the files named by `checksums` from the folder at `url`, unless they are here.

    A checksum is `sha256:HEX` or `git-blob:HEX`. Only a file that matches takes its final name.
    """
    if not url.startswith(("http://", "https://")):
        raise ProblemError(f"the address must start with https:// or http://, got {url!r}")
    missing = [name for name in checksums if not _matches(folder / name, checksums[name])]
    for name in rich.progress.track(missing, "Downloading", disable=not (progress and missing)):
        try:
            _download_file(f"{url.rstrip('/')}/{name}", checksums[name], folder / name)
        except (OSError, ValueError) as error:
            raise ProblemError(
                f"cannot download {name}: {_reason(error)}. Run this again to resume, "
                f"or copy the files from {url} into {folder}"
            ) from error


def _download_file(url: str, checksum: str, target: Path) -> None:
    with atomic.replacing(target) as scratch:
        downloader = pooch.HTTPDownloader(
            progressbar=_SizeGuard(), chunk_size=1 << 16, timeout=_TIMEOUT_SECONDS
        )
        downloader(url, str(scratch), None)
        if not _matches(scratch, checksum):
            raise ProblemError(f"what the server sent does not have the checksum {checksum}")


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    algorithm, expected = checksum.split(":")
    if algorithm == "git-blob":
        content = path.read_bytes()
        return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest() == expected
    return bool(pooch.file_hash(str(path), algorithm) == expected)


def _reason(error: BaseException) -> str:
    """The innermost cause, since requests wraps "Connection refused" in three layers."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(error)


class _SizeGuard:
    """Stops an endless response. It poses as a progress bar, which is pooch's hook per chunk."""

    def __init__(self) -> None:
        self.received = 0

    def update(self, size: int) -> None:
        self.received += size
        limits.require("its size in bytes so far", self.received, "MAX_FILE_BYTES")

    def reset(self) -> None:
        self.received = 0

    def close(self) -> None:
        pass
