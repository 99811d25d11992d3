"""The policy file: safetensors weights, with JSON values in the metadata."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from qpgym import limits
from qpgym.errors import PolicyError, ProblemError
from qpgym.protocol import Protocol, get_protocol

__all__ = ["PolicyFile", "read_policy_file", "write_policy_file"]

FORMAT = "qpgym-policy"
FORMAT_VERSION = 2
"""Version 2 adds a compact policy's opening and second network. Others are still written as 1."""
_DTYPES = {"F16": "<f2", "F32": "<f4", "F64": "<f8", "I32": "<i4", "I64": "<i8"}


@dataclasses.dataclass(frozen=True)
class PolicyFile:
    """A trained policy, with what is needed to run it and to train it again."""

    kind: str
    """`compact`, `ca-admm`, `hga` or `rlqp`."""
    protocol: Protocol
    weights: dict[str, np.ndarray]
    config: dict[str, Any]
    """The architecture's settings."""
    command: str
    seed: int


def write_policy_file(path: str | os.PathLike[str], policy: PolicyFile) -> None:
    """Write it atomically."""
    import safetensors.numpy

    from qpgym import atomic

    metadata = {
        "format": FORMAT,
        "format_version": str(_version_of(policy)),
        "kind": policy.kind,
        "protocol": json.dumps(dataclasses.asdict(policy.protocol)),
        "config": json.dumps(policy.config),
        "command": policy.command,
        "seed": str(policy.seed),
    }
    weights = {name: np.ascontiguousarray(array) for name, array in policy.weights.items()}
    atomic.write_bytes(path, safetensors.numpy.save(weights, metadata))


def _version_of(policy: PolicyFile) -> int:
    """The first that a reader needs in order to act rightly."""
    is_new = policy.kind == "compact" and (policy.config or "resolve_hidden" in policy.weights)
    return 2 if is_new else 1


def read_policy_file(path: str | os.PathLike[str]) -> PolicyFile:
    """Read and check it. Raises `PolicyError` for anything but a whole policy file."""
    try:
        limits.require(f"the size of {path}", Path(path).stat().st_size, "MAX_FILE_BYTES")
        metadata, weights = _parse_safetensors(Path(path).read_bytes())
    except ProblemError:
        raise
    except (OSError, ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise PolicyError(f"{path} is not a readable safetensors policy file: {error}") from error
    _check_format(path, metadata)
    for name, array in weights.items():
        if not np.isfinite(array).all():
            raise PolicyError(f"{path} is corrupt: the weights {name!r} are not finite")
    try:
        return PolicyFile(
            kind=metadata["kind"],
            protocol=get_protocol(json.loads(metadata["protocol"])),
            weights=weights,
            config=dict(json.loads(metadata["config"])),
            command=metadata["command"],
            seed=int(metadata["seed"]),
        )
    except (KeyError, TypeError, ValueError, ProblemError) as error:
        raise PolicyError(f"{path} has corrupt metadata: {error!r}") from error


def _parse_safetensors(content: bytes) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The header's length, a JSON header, then the arrays. Solving must not need the library."""
    if content.startswith(b"PK\x03\x04"):
        raise ValueError(
            "it is a zip archive, as Stable-Baselines3 and torch save; load it yourself, "
            "as with PPO.load(path), and pass the model"
        )
    header_end = 8 + int.from_bytes(content[:8], "little")
    if header_end > len(content):
        raise ValueError("its header is cut short")
    header, body = dict(json.loads(content[8:header_end])), memoryview(content)[header_end:]
    metadata = {key: str(value) for key, value in dict(header.pop("__metadata__", {})).items()}
    weights, covered = {}, 0
    for name, entry in sorted(header.items(), key=lambda item: item[1]["data_offsets"]):
        begin, end = entry["data_offsets"]
        if not covered == begin <= end <= len(body):
            raise ValueError(f"the weights {name!r} are cut short or misplaced")
        array = np.frombuffer(body[begin:end], _DTYPES[entry["dtype"]])
        weights[name], covered = array.reshape(entry["shape"]).copy(), end
    if covered != len(body):
        raise ValueError("it has bytes after its last weights")
    return metadata, dict(sorted(weights.items()))


def _check_format(path: str | os.PathLike[str], metadata: dict[str, str]) -> None:
    version = metadata.get("format_version", "")
    if metadata.get("format") != FORMAT or not version.isdecimal():
        raise PolicyError(f"{path} is a safetensors file, but not a qpgym policy")
    if int(version) > FORMAT_VERSION:
        raise PolicyError(
            f"{path} has policy format version {version}, newer than the {FORMAT_VERSION} "
            "that this qpgym reads; upgrade qpgym"
        )
