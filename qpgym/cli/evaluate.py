"""`qpgym evaluate`: score a policy on suites."""

import argparse
import json
from typing import Any

from qpgym.evaluation import evaluate
from qpgym.score import Score


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "qpgym evaluate", description="Score a policy with the safeguard off, beside baselines."
    )
    parser.add_argument("policy", help="a name or a policy file")
    parser.add_argument(
        "suites",
        nargs="*",
        default=["fast/mixed"],
        help="paper/FAMILY, fast/FAMILY, fast/maros_meszaros, stream/FAMILY, a file or a folder",
    )
    parser.add_argument("--count", type=int, help="take only a suite's first problems")
    parser.add_argument("--baselines", nargs="*", help="policies, constant or oracle")
    parser.add_argument("--protocol", choices=("paper", "fast"), help="for files and folders")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each suite")
    options = parser.parse_args(argv)
    for suite in options.suites:
        score = evaluate(
            options.policy,
            suite,
            options.count,
            baselines=options.baselines,
            protocol=options.protocol,
        )
        print(json.dumps(_record(score)) if options.json else f"{score}\n", flush=True)
    return 0


def _record(score: Score) -> dict[str, Any]:
    def figures(each: Score) -> dict[str, Any]:
        arrays = {name: getattr(each, name).tolist() for name in ("iterations", "solved", "work")}
        return {"policy": each.policy, "geometric_mean": each.mean(), **arrays}

    setting = {"suite": score.suite, "max_iter": score.max_iter, "problems": score.problems}
    return setting | figures(score) | {"baselines": list(map(figures, score.baselines.values()))}
