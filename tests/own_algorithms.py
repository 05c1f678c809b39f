"""Running an algorithm of the user's own, and those that the docs write."""

from doc_examples import defined

from admm_grid import load_study, solve

EXAMPLES = defined("docs/examples.md")
CERTAIN = {"risk.method": "none"}


def run(algorithm, keys=None, study="case33bw-paper", **options):
    keys = CERTAIN | {"solver.method": "mine"} | (keys or {})
    return solve(load_study(study, keys, algorithms={"mine": algorithm}), **options)
