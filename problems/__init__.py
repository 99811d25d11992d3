"""Generated families, problem files, streams of related problems and public data sets."""

from qpgym.problems.files import load, save
from qpgym.problems.registry import PAPER_FAMILIES, Family, families, generate, register
from qpgym.problems.stream import Stream
from qpgym.problems.stream_files import load_stream, save_stream
from qpgym.problems.stream_registry import generate_stream, stream_families

__all__ = [
    "PAPER_FAMILIES",
    "Family",
    "Stream",
    "families",
    "generate",
    "generate_stream",
    "load",
    "load_stream",
    "register",
    "save",
    "save_stream",
    "stream_families",
]
