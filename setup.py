"""Builds the C core. pyproject.toml has everything else."""

import copy
import importlib.util
import os
import platform
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("qpgym/core")
BUILDS = {"_portable": [], "_avx2": ["-mavx2", "-mfma"]}
# Without the last two, loops with a square root or a comparison would not vectorize.
GNU_FLAGS = ["-std=c11", "-O3", "-g0", "-fvisibility=hidden", "-fno-wrapv", "-ffp-contract=off"]
GNU_FLAGS += ["-fno-math-errno", "-fno-trapping-math"]
MSVC_FLAGS = ["/std:c11", "/O2", "/utf-8"]
ZIG = "ziglang~=0.17.1"


def lacks_compiler() -> bool:
    """Whether the one that Python was built with is absent, and the user has named no other."""
    usual = shlex.split(sysconfig.get_config_var("CC") or "")
    return bool(usual) and "CC" not in os.environ and not shutil.which(usual[0])


def needs_zig() -> bool:
    return lacks_compiler() and not shutil.which("cc")


def spare_compiler() -> list[str]:
    if not needs_zig():
        return ["cc"]
    if not importlib.util.find_spec("ziglang"):  # pip fetches it only for an isolated build.
        raise SystemExit(f'There is no C compiler. Install one, or run: pip install "{ZIG}"')
    # By default Zig targets the builder's own processor, and adds a sanitizer at -O0.
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-fno-sanitize=all"]


class BuildCore(build_ext):
    """Compiles the same sources once per build, and leaves out a build that cannot run."""

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
        x86 = platform.machine().lower() in ("x86_64", "amd64") and sys.maxsize > 2**32
        if msvc or not x86 or "arm64" in target or "universal" in target:
            self.extensions = [each for each in self.extensions if not each.extra_compile_args]
        for extension in self.extensions:
            extension.extra_compile_args += MSVC_FLAGS if msvc else GNU_FLAGS
            extension.extra_compile_args += shlex.split(os.environ.get("QPGYM_CFLAGS", ""))
        if lacks_compiler():  # Python's own flags are for its own compiler, so they go too.
            cc = spare_compiler()
            lookup = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
            self.compiler.set_executables(
                compiler_so=[*cc, "-fPIC", "-DNDEBUG"], linker_so=[*cc, "-shared", *lookup]
            )
        self.parallel = len(self.extensions) > 1
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        own = copy.copy(self)  # Each build needs its own folder of objects.
        own.build_temp = str(Path(self.build_temp, extension.name))
        build_ext.build_extension(own, extension)


def files(*patterns: str) -> list[str]:
    return sorted(path.as_posix() for pattern in patterns for path in CORE.rglob(pattern))


extensions = [
    Extension(
        f"qpgym.core.{name}",
        [(CORE / f"{name}.pyx").as_posix(), *files("*.c")],
        depends=files("*.h", "*.pxi"),
        include_dirs=[str(CORE), np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=list(flags),
    )
    for name, flags in BUILDS.items()
]
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=[str(CORE / "binding")],
        language_level=3,
    ),
    cmdclass={"build_ext": BuildCore},
    setup_requires=[ZIG] if needs_zig() else [],
)
