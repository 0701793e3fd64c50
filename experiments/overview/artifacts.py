"""Each artifact of the paper, ours beside it, how closely it matches, and its command."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.figure2.draw import entropy, outcome
from experiments.figures import save_pictures
from experiments.job import Record
from experiments.tables import Command, Link, Table
from experiments.text import number, setting


def _section_5_1(numbers: Record) -> Iterator[list[Any]]:
    case, command = numbers["printed"], Command("snakemake tables_1_2")
    true = np.array(case["counts"][-1])
    theirs, ours = (
        number(np.sqrt(np.mean((draw[-1] - true) ** 2)))
        for draw in (numbers["table_2"], case["released"])
    )
    yield [
        "Table 1: true counts",
        Link("The same counts", "tables_1_2_printed.md"),
        f"An input. We copy its {len(true)} block counts and add them up.",
        command,
    ]
    yield [
        "Table 2: noisy counts, with exact state totals",
        Link("A new draw", "tables_1_2_printed.md"),
        "In kind only, since the paper gives no seed. The blocks' noise has a root mean square of "
        f"{theirs} in its draw and {ours} in ours, at σ = {setting(case['sigma'])}.",
        command,
    ]
    sigma, budget = numbers["sigma_block"], numbers["settings"]["inferred_budget"]
    printed, rounded = f"{sigma['printed']:.3f}", f"{sigma['rounded']:.3f}"
    yield [
        f"Section 5.1: σ = {printed}",
        f"σ = {number(sigma['rounded'], 7)}",
        f"{'To the last digit' if rounded == printed else 'No match'}, given a budget that we "
        f"infer (ε = {setting(budget['epsilon'])}, δ = {setting(budget['delta'])}) and Theorem 1's "
        f"κ⁻¹(δ) rounded to {sigma['kappa_inverse']}. Unrounded, σ = {sigma['unrounded']:.3f}.",
        command,
    ]


def _figure1(numbers: Record) -> Iterator[list[Any]]:
    settings, command = numbers["settings"], Command("snakemake figure1")
    p_value = numbers["quantiles"]["algorithm2"]["p_value"]
    yield [
        "Figure 1, left: the noise is Laplace",
        Link("Figure 1(a–c)", "figure1.md"),
        f"Algorithm 2's quantiles {'stay in' if p_value > 0.05 else 'leave'} a 95% band around "
        f"the Laplace law (p = {p_value:.2f}). The scale and the seed are ours.",
        command,
    ]
    yield [
        "Figure 1, right: the total is missed by about 10⁻⁶",
        Link("Figure 1(d)", "figure1.md"),
        f"Algorithm 2's median miss is {number(np.median(numbers['algorithm2_misses']), 1)} "
        f"at τ = {setting(settings['tau'] * settings['scale'] ** 2)}. The paper gives no τ, and we "
        "chose the default to match it.",
        command,
    ]


def _figure2(numbers: Record) -> str:
    case = numbers["rayleigh"]
    plain, penalised = case["runs"]["plain"], case["runs"]["penalised"]
    return (
        "In kind only, since the paper gives no data, τ or step. On "
        f"{numbers['settings']['cells']} Rayleigh scales ours {outcome(penalised)}. Without the "
        f"penalty, its log det ends {entropy(case, plain['penalty'][-1])} the maximum."
    )


def draw(tables: Record, figure1: Record, figure2: Record) -> Iterator[Table]:
    yield Table(
        "artifacts",
        "The paper's tables and figures, beside ours",
        "σ is the standard deviation of a block's noise. The privacy budget (ε, δ) sets it: the "
        "smaller the budget, the more noise. τ is the weight that the paper's Algorithm 2 gives to "
        "entropy, against keeping the total. We compare our figures with the paper's text and "
        "captions, since our copy lacks its pictures.",
        ["In the paper", "Ours", "How closely it matches", "Command"],
        [
            *_section_5_1(tables),
            *_figure1(figure1),
            [
                "Figure 2: Algorithm 2 converges",
                Link("Figure 2", "figure2.md"),
                _figure2(figure2),
                Command("snakemake figure2"),
            ],
            [
                "Theorems and other claims",
                Link("The ledger", "ledger.md"),
                "Each has a verdict and its evidence. Some need a correction.",
                Command("snakemake ledger"),
            ],
        ],
        widths=[0.22, 0.15, 0.43, 0.2],
    )


if __name__ == "__main__":
    save_pictures(draw)
