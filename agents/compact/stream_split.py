"""Streams to train on, and the later steps that select the weights and judge them."""

import dataclasses
import zipfile
from pathlib import Path

from qpgym import ProblemError, problems
from qpgym.agents.compact.resolves import PREFIX, RESOLVES, Drawn
from qpgym.agents.training.config import TrainConfig
from qpgym.agents.training.split import HELD_OUT_SEED, HELD_OUT_SHARE, VALIDATION_SHARE
from qpgym.problems import Stream
from qpgym.suites import VALIDATION_SEED

LEAST_STEPS = 20
HELD_OUT_STREAMS, HELD_OUT_STEPS = 20, 30
"""Of each family of streams."""


@dataclasses.dataclass(frozen=True)
class StreamSplit:
    families: list[str]
    training: list[Stream]
    """Episodes of recorded streams."""
    validation: list[Drawn | Stream]
    middles: list[Stream]
    """The parts of the recorded streams that those are cut from."""
    test: list[Stream]


def split_streams(config: TrainConfig) -> StreamSplit | None:
    """None unless `config.problem` names a stream. A recorded one is split in order of time."""
    found = {source: _recorded(source) for source in config.problem}
    families = [source for source, stream in found.items() if stream is None]
    recorded = [stream for stream in found.values() if stream is not None]
    if not (recorded or any(source.startswith(PREFIX) for source in families)):
        return None
    known = [*(PREFIX + name for name in problems.stream_families()), *problems.families()]
    if unknown := [source for source in families if source not in known]:
        raise ProblemError(
            f"beside a stream, {unknown[0]!r} must be a stream's file or one of {', '.join(known)}"
        )
    firsts, middles, lasts = zip(*map(_thirds, recorded), strict=True) if recorded else ((),) * 3
    count = max(config.validation_problems, len(families)) if families else 0
    drawn = [
        Drawn(families[k % len(families)], VALIDATION_SEED + k, config.size_range)
        for k in range(count)
    ]
    generated = [
        problems.generate_stream(name.removeprefix(PREFIX), HELD_OUT_SEED + k, steps=HELD_OUT_STEPS)
        for name in families
        if name.startswith(PREFIX)
        for k in range(min(HELD_OUT_STREAMS, count))
    ]
    return StreamSplit(
        families,
        [episode for part in firsts for episode in _episodes(part, 1)],
        [*drawn, *(episode for part in middles for episode in _episodes(part, RESOLVES))],
        list(middles),
        [*lasts, *generated],
    )


def _recorded(source: str) -> Stream | None:
    """None for anything but a file of several steps."""
    if not (Path(source).is_file() and zipfile.is_zipfile(source)):
        return None
    try:
        stream = problems.load_stream(source)
    except ProblemError:
        try:
            problems.load(source)
        except ProblemError:
            pass
        else:
            return None
        raise
    if 1 < len(stream) < LEAST_STEPS:
        raise ProblemError(f"{source} has {len(stream)} steps; training takes {LEAST_STEPS}")
    return stream if len(stream) > 1 else None


def _thirds(stream: Stream) -> tuple[Stream, Stream, Stream]:
    """Each part begins with the last step of the one before, from which its re-solves start."""
    held_out = round((1 - HELD_OUT_SHARE) * len(stream))
    middle = held_out - round(VALIDATION_SHARE * len(stream))
    return stream[:middle], stream[middle - 1 : held_out], stream[held_out - 1 :]


def _episodes(part: Stream, apart: int) -> list[Stream]:
    return [part[k : k + 1 + RESOLVES] for k in range(0, len(part) - RESOLVES, apart)]
