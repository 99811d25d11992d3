"""Runs the exported core on emulated 64-bit and 32-bit ARM, and checks its answers with NumPy.

It needs qemu-aarch64 and qemu-arm, which Debian has in qemu-user. `make check-arm` runs it.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from qpgym import QP, Solver, Status
from qpgym.benchmarks.solver.checks import certifies, error_ratio
from qpgym.problems import families, generate
from qpgym.problems.families.traps import trap

TARGETS = {"qemu-aarch64": "aarch64-linux-musl", "qemu-arm": "arm-linux-musleabihf"}
MAIN = r"""
#include <stdio.h>

static void show(const double *values, int count) {
    for (int k = 0; values != NULL && k < count; k++) printf(" %.17g", values[k]);
}

// A line of the status, x, y and any certificate.
#define SOLVE(name, NAME) { \
    static unsigned char memory[NAME##_MEMORY]; \
    qpg_fault fault; \
    qpg_solver *solver = name##_setup(memory, &fault); \
    if (solver == NULL) return 1; \
    qpg_result result = qpg_solve(solver, &name##_policy); \
    printf("%s", qpg_status_name(result.status)); \
    show(result.x, NAME##_N); \
    show(result.y, NAME##_M); \
    show(result.certificate, result.status == QPG_PRIMAL_INFEASIBLE ? NAME##_M : NAME##_N); \
    printf("\n"); \
}
"""

Cases = dict[str, tuple[QP, Status]]


def cases() -> Cases:
    """Every family, each way to factorize, and awkward problems whose verdicts are planted."""
    solvable = {name: generate(name) for name in families()}
    solvable["supernodal"] = generate("planning", size=1000)
    planted = {f"trap_{seed}": trap(seed) for seed in range(100)}
    return {name: (qp, Status.SOLVED) for name, qp in solvable.items()} | {
        name: (QP(*case.problem), case.verdict) for name, case in planted.items()
    }


def write_program(folder: Path, problems: Cases) -> None:
    for name, (qp, _) in problems.items():
        Solver(qp).export(folder, prefix=name)
    includes = "".join(f'#include "{name}.h"\n' for name in problems)
    calls = "".join(f"    SOLVE({name}, {name.upper()})\n" for name in problems)
    (folder / "main.c").write_text(f"{includes}{MAIN}\nint main(void) {{\n{calls}}}\n")


def is_right(line: str, qp: QP, verdict: Status) -> bool:
    status, *numbers = line.split()
    x, y, ray = np.split(np.array(numbers, float), [qp.n, qp.n + qp.m])
    if status == Status.SOLVED:  # A problem may be infeasible by less than the tolerance.
        return error_ratio(qp, x, y) <= 1
    return status == verdict and certifies(qp, verdict, ray)


def main() -> None:
    if missing := [emulator for emulator in TARGETS if not shutil.which(emulator)]:
        sys.exit(f"This needs {' and '.join(missing)}. On Debian: apt-get install qemu-user")
    problems = cases()
    with tempfile.TemporaryDirectory() as scratch:
        folder, program = Path(scratch, "c"), Path(scratch, "program")
        write_program(folder, problems)
        for emulator, target in TARGETS.items():
            cc = [sys.executable, "-m", "ziglang", "cc", "-target", target, "-O2", "-g0"]
            subprocess.run([*cc, "-I", folder, *folder.rglob("*.c"), "-o", program], check=True)
            lines = subprocess.check_output([emulator, program], text=True).splitlines()
            answers = zip(problems, lines, strict=True)
            if wrong := [name for name, line in answers if not is_right(line, *problems[name])]:
                sys.exit(f"On {target}, these answers fail their check: {', '.join(wrong)}")
            print(f"On {target}, all {len(problems)} answers pass their check.")


if __name__ == "__main__":
    main()
