# %% [markdown]
# # Where the paper and the computation differ
#
# [Mechanism](1_mechanism.ipynb) ·
# [Geometry](2_geometry.ipynb) ·
# [Audit](3_audit.ipynb) ·
# **Discrepancies** ·
# [Sums](5_sums.ipynb) ·
# [Ledger](../figures/ledger.md) ·
# [Derivations](../docs/findings.md)
#
# Lafferty and Roy's three theorems hold. This notebook shows the misprints and corrections that
# change a number. The [ledger](../figures/ledger.md) gives the verdict on every claim, with the
# corrected statement and the version of the paper that it judges.
#
# To experiment, save a copy, change the parameters in the second cell and run all cells.

# %%
import sys

sys.path.insert(0, "..")

import matplotlib.pyplot as plt
import numpy as np

import aidp
from aidp import elliptope
from experiments import style
from experiments.proposition2.sample import LAWS, conditional_probability, lomax
from paper_checks.formulas import printed_sigma

style.use()

# %%
DELTA, A_M = 1e-5, 2.0  # Theorem 1
DOMINATED = [1, 2, 3, 4, 9]  # Algorithm 1: strictly balanced weights, one of them large
SIGMAS = [1, 2, 3, 4, 5]  # Algorithm 2: strictly balanced and unequal
GROUP = 1000  # section 5.1: the cells under one total
LOMAX_SHAPE = 2.0  # Proposition 2
DRAWS = 20_000
rng = np.random.default_rng(1)

# %% [markdown]
# ## Theorem 1 holds, with a misprint
#
# The theorem sets $t(\sigma) = \kappa^{-1}(\delta)$, and its statement and its proof define $t$
# differently:
#
# $$t_\text{statement} = \frac{\varepsilon}{\sqrt{a}} - \frac{\sqrt{a}}{2\sigma}, \qquad
# t_\text{proof} = \frac{\varepsilon\sigma}{\sqrt{a}} - \frac{\sqrt{a}}{2\sigma}.$$
#
# The statement's version has no solution for small $\varepsilon$, and gives too little noise for
# large $\varepsilon$. The proof's version is valid, though above the tight value.
# [Derivation](../docs/findings.md#theorem-1)

# %%
epsilons, root = np.geomspace(0.3, 30, 150), np.sqrt(A_M)
sigmas = {"As printed": np.array([printed_sigma(e, DELTA, A_M) for e in epsilons])}
for label, method in (("As in the proof", "paper"), ("Tight", "tight")):
    sigmas[label] = np.array(
        [aidp.calibrate(epsilon=e, delta=DELTA, sensitivity=root, method=method) for e in epsilons]
    )

figure, (left, right) = plt.subplots(1, 2)
looks = ((style.PAPER, "-"), (style.GREEN, "--"), (style.EXACT, "-."))
for (label, sigma), (colour, dashes) in zip(sigmas.items(), looks, strict=True):
    solved = np.column_stack([epsilons, sigma])[sigma > 0]
    true = [aidp.privacy.gaussian_delta(epsilon=e, mu=root / s) for e, s in solved]
    left.loglog(*solved.T, dashes, color=colour, label=label)
    right.loglog(solved[:, 0], true, dashes, color=colour)
left.set(title="The noise", xlabel="ε", ylabel="σ")
right.set(title=f"The δ it gives, when {DELTA:g} is asked for", xlabel="ε", ylabel="True δ")
right.set_ylim(DELTA / 1000, 2)
left.legend()
plt.show()

# %% [markdown]
# ## Algorithm 1 can lose rank
#
# This is a caution: the paper promises no rank here. Cyclic projection reaches some solution of
# $Rb = 0$, and it can be one on the boundary. Theorem 1 needs rank $n - 1$, which the
# maximum-entropy solution has. [Derivation](../docs/findings.md#algorithm-1)

# %%
for name, matrix in (
    ("Algorithm 1", elliptope.algorithm1(DOMINATED).matrix),
    ("maximum entropy", aidp.max_entropy(DOMINATED, 1.0).covariance()),
):
    eigenvalues = np.abs(np.linalg.eigvalsh(matrix)).round(4)
    print(f"{name:16} rank {elliptope.face(matrix).rank}, eigenvalues {eigenvalues}")

# %% [markdown]
# ## Algorithm 2 misses the invariant for unequal σ
#
# Take a plain sum of cells with standard deviations $b$, and let $X$ be the noise scaled to unit
# variances. Equation (6) trades the invariant against entropy:
#
# $$\min_R \; b^T R\, b - \tau \log\det(K^T R K).$$
#
# Its minimiser is singular, but unless the entries of $b$ are equal, the null vector tilts away
# from $b$ in proportion to $\tau$. So $b^T X$ is not zero, while another linear function of the
# data gets no noise at all. A move changes that function, so an unrounded release has no finite
# $\varepsilon$. The correction is the limit $\tau \to 0$, which is `aidp.max_entropy`.
# [Derivation](../docs/findings.md#equation-6-with-unequal-weights)

# %%
taus, b = np.geomspace(1e-3, 1, 10), np.array(SIGMAS, dtype=float)
exact = aidp.max_entropy(b, 1.0).covariance()
results = [elliptope.algorithm2(b, tau=tau) for tau in taus]
optima = np.array([result.matrix for result in results])
values, vectors = np.linalg.eigh(optima)
null = vectors[:, :, 0]
measures = {
    r"$\|R - R_\mathrm{exact}\|_F$": np.linalg.norm(optima - exact, axis=(1, 2)),
    "Standard deviation of $b^TX$": np.sqrt(np.abs(b @ optima @ b)),
    "Sine of the null vector's tilt": np.linalg.norm(
        null - np.outer(null @ b, b) / (b @ b), axis=1
    ),
}

figure, axes = plt.subplots()
for (label, measure), marker in zip(measures.items(), style.MARKERS, strict=False):
    axes.loglog(taus, measure, marker=marker, label=label)
axes.set(xlabel="τ", ylabel="Departure from the exact solution")
axes.legend()
plt.show()

print(f"All runs converged: {all(result.converged for result in results)}")
print(f"Every optimum is singular: {np.allclose(values[:, 0], 0)}")

# %% [markdown]
# ## Proposition 2 is an equality for the law that its proof cites
#
# The proposition bounds the probability that a Lomax vector is unbalanced by $2n \cdot 0.5^n$. For
# the dependent multivariate Lomax law of the cited source, that is the exact probability. For
# independent Lomax entries it is too small, so the statement needs to name the law.
# [Derivation](../docs/findings.md#proposition-2)

# %%
sizes = np.arange(2, 21)

figure, axes = plt.subplots()
axes.semilogy(sizes, 2 * sizes * 0.5**sizes, color=style.THEORY, label="The paper's bound")
for law, marker in zip(LAWS, style.MARKERS, strict=False):
    samples = (lomax(law, LOMAX_SHAPE, DRAWS, n, rng) for n in sizes)
    chances = [conditional_probability(law, LOMAX_SHAPE, sample).mean() for sample in samples]
    axes.semilogy(sizes, chances, marker, label=f"{law.capitalize()} entries, simulated")
axes.set(xlabel="$n$", ylabel="Probability of being unbalanced", xticks=sizes[::2])
axes.legend()
plt.show()

# %% [markdown]
# ## The intraclass matrix is not the only solution of maximal rank
#
# For a plain total it is the only solution of maximum entropy, which is what the paper needs. But
# from $n = 4$ on, the solutions form a face of positive dimension, and by Theorem 3 its whole
# relative interior has rank $n - 1$.
# [Derivation](../docs/findings.md#the-intraclass-matrix)

# %%
signs = np.array([1, 1, -1, -1])
other = 0.7 * elliptope.intraclass(4) + 0.3 * np.outer(signs, signs)
print(other.round(3))
print(f"rank {elliptope.face(other).rank}, rows sum to zero: {np.allclose(other.sum(axis=1), 0)}")
dimensions = {n: elliptope.face(elliptope.intraclass(n)).dimension for n in range(2, 9)}
print(f"Dimension of the set of solutions, by n: {dimensions}")

# %% [markdown]
# ## Section 5.1 needs squared norms
#
# The section writes $a_M$ as a sum over groups of norms $\Vert v_i \Vert_H$, where Theorem 1 needs
# their squares. One group shows the difference, since its only neighbours are moves within it.
# [Derivation](../docs/findings.md#the-sensitivity-of-section-51)

# %%
total = np.ones(GROUP)
needed = aidp.max_entropy(total, 1.0).mu("move") ** 2
# A move to the last cell changes one coordinate of those that H covers.
printed = np.sqrt(elliptope.intraclass_inverse(GROUP)[0, 0])
for name, a_m in (("The norm, as printed", printed), ("Its square", needed)):
    sigma = aidp.calibrate(epsilon=10, delta=DELTA, sensitivity=np.sqrt(a_m), method="paper")
    true = aidp.privacy.gaussian_delta(epsilon=10, mu=np.sqrt(needed) / sigma)
    print(f"{name:21} a_M = {a_m:.3f}; at ε = 10 and δ = {DELTA:g} the true δ is {true:.1e}")

# %% [markdown]
# ## Figure 1's residuals can be avoided
#
# The paper reports deviations from the invariant of order $10^{-6}$. Either of two causes could
# explain them. Algorithm 2 misses the total in proportion to τ, and by that much at
# $\tau = 10^{-3}$; the paper does not give its τ. The other cause is factorising a singular
# covariance matrix: its zero eigenvalues come out at rounding level, and the factor takes their
# square roots. Here that covariance is our rank-2 reading of section 5.2. Drawing from its factor
# leaves only rounding error.
# [Derivation](../docs/findings.md#the-numerical-illustrations)

# %%
penalised, dense, direct = [], [], []
for scales in rng.rayleigh(size=(15, 100)):
    values, vectors = np.linalg.eigh(elliptope.algorithm2(scales, tau=1e-3).matrix)
    root = vectors[:, 1:] * np.sqrt(values[1:]) @ vectors[:, 1:].T  # without the zero eigenvalue
    penalised.append(scales @ root @ rng.standard_normal(100))
    factor = scales[:, None] * elliptope.rank_two_factor(scales)
    dense.append(rng.multivariate_normal(np.zeros(100), factor @ factor.T, method="eigh").sum())
    direct.append((factor @ rng.standard_normal(2)).sum())

# Rounding errors differ between processors, so only their sizes are shown.
print(f"Algorithm 2 at τ = 0.001 has a median miss of {np.median(np.abs(penalised)):.0e}")
print(f"Factorising misses by 1e-8 to 1e-5: {1e-8 < np.median(np.abs(dense)) < 1e-5}")
print(f"Drawing from the factor misses by less than 1e-12: {np.abs(direct).max() < 1e-12}")

# %% [markdown]
# The [derivations](../docs/findings.md) prove these findings, and cover the rest.
