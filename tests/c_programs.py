"""Compiles the tests' C. CC names the compiler, and QPGYM_TEST_CFLAGS adds flags."""

import os
import shlex
import shutil
import subprocess

import pytest

CC = shlex.split(os.environ.get("CC", "cc"))
FLAGS = ["-O2", "-Wall", "-Werror", *shlex.split(os.environ.get("QPGYM_TEST_CFLAGS", ""))]
needs_compiler = pytest.mark.skipif(not shutil.which(CC[0]), reason="needs a C compiler")


def compile_c(*arguments, cwd=None):
    subprocess.run([*CC, *FLAGS, *arguments], cwd=cwd, check=True)
