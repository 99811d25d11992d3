"""`qpgym export`."""

import argparse
import importlib
import shlex

from qpgym.cli.solve import SETTINGS, add_problem_arguments
from qpgym.core import ADMM
from qpgym.export import write_folder
from qpgym.export.prefix import DEFAULT_PREFIX
from qpgym.solver import configure


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "qpgym export",
        description="Write a problem, a policy and the solver as a folder of C.",
        allow_abbrev=False,
    )
    names = [name for name in SETTINGS if name != "time_limit"]
    add_problem_arguments(parser, names)
    parser.add_argument(
        "-o",
        "--out",
        required=True,
        metavar="DIR",
        help="A new or empty folder, or an earlier export with another prefix.",
    )
    parser.add_argument(
        "--prefix",
        default=DEFAULT_PREFIX,
        metavar="NAME",
        help="Starts the problem's names: NAME.h, NAME_setup and so on. The default is qp.",
    )
    parser.add_argument(
        *("--cache-bytes", "--cache_bytes"),
        type=int,
        default=0,
        metavar="BYTES",
        help="The most memory to add for faster re-solves. The default is 0.",
    )
    options = parser.parse_args(argv)
    settings = {name: getattr(options, name) for name in names}
    policy, protocol = configure(settings.pop("policy"), settings.pop("protocol"), settings)
    qp = importlib.import_module("qpgym.problems").load(options.file)
    admm = ADMM(
        qp.P, qp.q, qp.A, qp.l, qp.u, protocol, soft=qp.soft, soft_quadratic=qp.soft_quadratic
    )
    admm.constant = qp.r
    written = write_folder(
        options.out, admm, policy, qp.maximize, options.prefix, options.cache_bytes
    )
    folder = shlex.quote(str(written))
    print(f"To build and run the example:\n  cd {folder} && cc -O2 -I . *.c */*.c -lm && ./a.out")
    return 0
