"""Section 5.1's experiment, on the paper's own counts and on a random hierarchy."""

import numpy as np
from scipy import stats

from aidp import InputError, block_mechanism, group_constraints, max_entropy
from aidp._tree import Hierarchy
from aidp._validation import Floats, Indices
from aidp.elliptope import block_intraclass
from experiments.job import Record, save_numbers, stream
from paper_checks.formulas import kappa_inverse
from paper_checks.printed import TABLE_1, TABLE_2
from paper_checks.table1 import SIGMA

States = list[list[list[int]]]


def random_states(settings: Record, rng: np.random.Generator) -> States:
    """Draw the counties of each state, the blocks of each county, and then their counts."""

    def how_many(level: str) -> int:
        fewest, most = settings[level]
        if fewest > most:
            raise InputError(f"tables_1_2.random.{level} must ascend, got {settings[level]}")
        return int(rng.integers(fewest, most, endpoint=True))

    def county() -> list[int]:
        return rng.integers(settings["max_count"] + 1, size=how_many("blocks")).tolist()

    return [[county() for _ in range(how_many("counties"))] for _ in range(settings["states"])]


def tree_of(states: States) -> Hierarchy:
    return Hierarchy([list(map(len, states)), [len(c) for state in states for c in state]])


def labels_of(states: States) -> Record:
    blocks = [
        (state, county, block)
        for state, counties in enumerate(states)
        for county, counts in enumerate(counties)
        for block in range(len(counts))
    ]
    return dict(zip(("state", "county", "block"), np.transpose(blocks), strict=True))


def totals_of(states: States) -> list[Indices]:
    return tree_of(states).sums(np.concatenate([county for state in states for county in state]))


def broken_sums(tree: Hierarchy, rounded: list[Floats]) -> Record:
    """How often rounded parts miss their rounded total, and how many rounding errors are free.

    Parts miss when their free errors add to more than a half. A state's total is whole, so
    the error of its last part follows from the others.
    """
    states, counties, blocks = rounded
    sums = {
        "blocks_to_county": (tree.up(1, blocks) != counties, tree.children[1]),
        "counties_to_state": (tree.up(0, counties) != states, tree.children[0] - 1),
        "blocks_to_state": (tree.sums(blocks)[0] != states, tree.group_sizes - 1),
    }
    return {
        "any_broken": np.hstack([broken for broken, _ in sums.values()]).any(axis=1).mean(),
        "sums": {
            name: {"broken": broken.mean(axis=0), "free": free}
            for name, (broken, free) in sums.items()
        },
    }


def experiment(states: States, sigma: float, draws: int, rng: np.random.Generator) -> Record:
    """Draws come from the exact sampler and the theory from the paper's matrices."""
    tree, counts = tree_of(states), totals_of(states)
    state_of_block = np.repeat(np.arange(len(states)), tree.group_sizes)
    noise = tree.sums(max_entropy(group_constraints(state_of_block), sigma).sample(draws, rng=rng))
    rounded = [np.rint(level) for level in noise]
    rows = tree.sums(block_intraclass(tree.group_sizes))
    variances = [tree.sums(rows[level].T)[level].diagonal() for level in range(3)]
    return broken_sums(tree, rounded) | {
        "sigma": sigma,
        "children": tree.children,
        "counts": counts,
        "released": [true + x[0].astype(int) for true, x in zip(counts, rounded, strict=True)],
        # Rounding to these digits leaves the states, whose totals are kept, at zero.
        "measured": [np.sqrt(np.mean(level**2, axis=0)).round(9) for level in noise],
        "theory": [sigma * np.sqrt(np.abs(variance.round(12))) for variance in variances],
    }


def recomputed_sigma(budget: Record) -> Record:
    """Theorem 1's σ_block for Table 1, also with κ⁻¹(δ) to three decimals, as a table has it."""
    noise = block_mechanism(labels_of(TABLE_1), **budget, method="paper")
    epsilon, t = budget["epsilon"], round(float(kappa_inverse(budget["delta"])), 3)
    rounded = np.sqrt(max(noise.a_m.values())) * (t + np.sqrt(t**2 + 2 * epsilon)) / (2 * epsilon)
    return {"printed": SIGMA, "unrounded": noise.sigma, "kappa_inverse": t, "rounded": rounded}


def compute(settings: Record) -> Record:
    random = random_states(settings["random"], stream(settings, "tables_1_2/hierarchy"))
    budgets = {level: settings["random"][f"{level}_budget"] for level in ("county", "block")}
    random_sigma = block_mechanism(
        labels_of(random),
        epsilon={level: budget["epsilon"] for level, budget in budgets.items()},
        delta={level: budget["delta"] for level, budget in budgets.items()},
        method="paper",
    ).sigma
    sigma_block = recomputed_sigma(settings["inferred_budget"])
    # To five digits, as the paper prints it.
    printed_sigma = settings["sigma"] or float(f"{sigma_block['rounded']:.5g}")
    numbers = {
        name: experiment(states, sigma, settings["draws"], stream(settings, f"tables_1_2/{name}"))
        for name, states, sigma in (
            ("printed", TABLE_1, printed_sigma),
            ("random", random, random_sigma),
        )
    }
    longest = max(tree_of(states).group_sizes.max() for states in (TABLE_1, random))
    return numbers | {
        "sigma_block": sigma_block,
        "table_2": totals_of(TABLE_2),
        "rounding_theory": [2 * stats.irwinhall.cdf((k - 1) / 2, k) for k in range(1, longest)],
    }


if __name__ == "__main__":
    save_numbers(compute)
