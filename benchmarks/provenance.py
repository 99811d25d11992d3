"""Where a result came from, with nothing in it that is private to one machine."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import platform
import re
import shlex
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import qpgym

_PACKAGES = ("qpgym", "numpy", "scipy", "gymnasium", "torch", "osqp", "piqp", "daqp", "clarabel")
_PACKAGE_FOLDER = Path(qpgym.__file__).parent
_FOLDERS_OF_AN_ABSOLUTE_PATH = re.compile(r"(?<![^\s'\"(=])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\]+)+")


def without_paths(text: str) -> str:
    """`text` with each absolute path cut down to its last part."""
    return _FOLDERS_OF_AN_ABSOLUTE_PATH.sub("", text)


def option_values(options: Any) -> dict[str, Any]:
    """A dataclass of options as JSON values."""
    return {name: _portable(value) for name, value in vars(options).items()}


def command(benchmark: str, options: Any) -> str:
    """The shortest command that selects these options."""
    words = ["qpgym", "bench", benchmark]
    for field in dataclasses.fields(options):
        value, flag = getattr(options, field.name), field.name.replace("_", "-")
        if value == field.default:
            continue
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            values = value if isinstance(value, tuple | list) else [value]
            words += [f"--{flag}", *map(str, _portable(values))]
    return shlex.join(words)


def checksums(files: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each file, under its folder's name and its own."""
    return {
        f"{file.parent.name}/{file.name}": hashlib.sha256(file.read_bytes()).hexdigest()
        for file in files
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def core_digest() -> str:
    """The SHA-256 of the solver core's sources and binary."""
    digest = hashlib.sha256()
    for file in sorted((_PACKAGE_FOLDER / "core").rglob("*")):
        name = file.relative_to(_PACKAGE_FOLDER).as_posix()
        if file.is_file() and "/." not in name and "__pycache__" not in name:
            digest.update(name.encode() + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def commit() -> dict[str, Any]:
    """The commit that qpgym runs from, and whether its code has changed since. None if unknown."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(_PACKAGE_FOLDER.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    with suppress(OSError, subprocess.CalledProcessError):
        # An installed copy may lie inside some other project's repository.
        if git("ls-files", "qpgym/__init__.py"):
            changes = git("status", "--porcelain", "qpgym", "agents", "problems", "benchmarks")
            return {"commit": git("rev-parse", "HEAD"), "uncommitted_changes": bool(changes)}
    return {"commit": None, "uncommitted_changes": None}


@functools.cache
def cpu_model() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def _portable(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_portable(item) for item in value]
    if isinstance(value, str | Path):
        return Path(value).name if Path(value).is_absolute() else str(value)
    return value
