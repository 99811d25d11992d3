"""The policy file: safetensors weights, with JSON values in the metadata."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from qpgym import atomic, limits
from qpgym.errors import PolicyError, ProblemError
from qpgym.protocol import Protocol, get_protocol

__all__ = ["PolicyFile", "read_policy_file", "write_policy_file"]

FORMAT = "qpgym-policy"
FORMAT_VERSION = 1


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
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "kind": policy.kind,
        "protocol": json.dumps(dataclasses.asdict(policy.protocol)),
        "config": json.dumps(policy.config),
        "command": policy.command,
        "seed": str(policy.seed),
    }
    weights = {name: np.ascontiguousarray(array) for name, array in policy.weights.items()}
    atomic.write_bytes(path, safetensors.numpy.save(weights, metadata))


def read_policy_file(path: str | os.PathLike[str]) -> PolicyFile:
    try:
        limits.require(f"the size of {path}", Path(path).stat().st_size, "MAX_FILE_BYTES")
        with safetensors.safe_open(os.fspath(path), framework="numpy") as file:
            metadata = file.metadata() or {}
            _check_format(path, metadata)
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (OSError, TypeError, safetensors.SafetensorError) as error:
        raise PolicyError(f"{path} is not a readable safetensors policy file: {error}") from error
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


def _check_format(path: str | os.PathLike[str], metadata: dict[str, str]) -> None:
    version = metadata.get("format_version", "")
    if metadata.get("format") != FORMAT or not version.isdecimal():
        raise PolicyError(f"{path} is a safetensors file, but not a qpgym policy")
    if int(version) > FORMAT_VERSION:
        raise PolicyError(
            f"{path} has policy format version {version}, newer than the {FORMAT_VERSION} "
            "that this qpgym reads; upgrade qpgym"
        )
