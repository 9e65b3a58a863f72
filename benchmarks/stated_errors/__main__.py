"""Draw random problems with known answers, and score every error that uqdeck states for them.

A method passes if at least 90 % of the truths lie within the stated error or come with a warning, and if on smooth
problems the median stated error is at most 10 times the true one. Each part is a module in this folder, whose
`claims(half, rng)` draws one problem of each family in that half and yields what the methods claim of it.
"""

import argparse
import importlib
import os
import sys
from collections import defaultdict

# The matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scoring import Score

PARTS = ("expansions", "samples", "surrogates", "probabilities", "designs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--half", choices=("tuning", "report"), default="report", help="which families to draw from")
    parser.add_argument("--draws", type=int, default=40, help="problems of each family")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--by-family", action="store_true", help="also score each family apart")
    parser.add_argument("--by-figure", action="store_true", help="also score each kind of statistic apart")
    arguments = parser.parse_args()

    print(f"{'method':<58}{'claims':>7}{'within':>8}{'warned':>8}{'either':>8}{'ratio':>8}")
    failed = False
    for part in arguments.parts:
        by_method = defaultdict(list)
        for draw in range(arguments.draws):
            rng = np.random.default_rng([arguments.seed, draw])
            for claim in importlib.import_module(part).claims(arguments.half, rng):
                by_method[claim.method].append(claim)
        for method, claims in by_method.items():
            score = Score.of(claims)
            failed |= not score.passes
            print(_row(method, score) + ("" if score.passes else "  FAILS"), flush=True)
            for family in dict.fromkeys(claim.family for claim in claims) if arguments.by_family else ():
                print(_row(f"    {family}", Score.of(claim for claim in claims if claim.family == family)))
            for figure in dict.fromkeys(claim.figure for claim in claims) if arguments.by_figure else ():
                print(_row(f"    {figure}", Score.of(claim for claim in claims if claim.figure == figure)))
    sys.exit(failed)


def _row(title: str, score: Score) -> str:
    ratio = "-" if score.ratio is None else f"{score.ratio:.1f}"
    return f"{title:<58}{score.claims:>7}{score.held:>8.0%}{score.warned:>8.0%}{score.covered:>8.0%}{ratio:>8}"


if __name__ == "__main__":
    main()
