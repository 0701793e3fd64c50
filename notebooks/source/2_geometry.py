# %% [markdown]
# # The geometry of the elliptope
#
# [Mechanism](1_mechanism.ipynb) ·
# **Geometry** ·
# [Audit](3_audit.ipynb) ·
# [Discrepancies](4_discrepancies.ipynb) ·
# [Sums](5_sums.ipynb) ·
# [Ledger](../figures/ledger.md) ·
# [Derivations](../docs/findings.md)
#
# The correlation matrices of order $n$ form a convex body, the elliptope. Noise keeps the invariant
# $b^T X = 0$ when its correlation matrix has $Rb = 0$. This notebook draws the elliptope for
# $n = 3$, the paths of the paper's two algorithms, and the whole set of solutions for $n = 4$.
#
# To experiment, save a copy, change the parameters in the second cell and run all cells.

# %%
import sys

sys.path.insert(0, "..")

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np

import aidp
from aidp import elliptope
from experiments import style

style.use()

# %%
BALANCED = [2, 3, 4]  # three weights, none larger than the other two together
UNBALANCED = [1, 1, 3]  # three weights, one of them larger
FOUR_WEIGHTS = [2, 3, 4, 8]  # strictly balanced, and none zero
TAU = 1.0  # the weight of Algorithm 2's entropy penalty
VIEW = {"elev": 16, "azim": -68}  # the camera, in degrees


# %% [markdown]
# ## The body and its faces
#
# A $3 \times 3$ correlation matrix is a point $(r_{12}, r_{13}, r_{23})$ of the cube with
#
# $$\det R = 1 + 2 r_{12} r_{13} r_{23} - r_{12}^2 - r_{13}^2 - r_{23}^2 \ge 0.$$
#
# The solutions of $Rb = 0$ form a face. The four corners are the cut matrices $ss^T$ with
# $s_i = \pm 1$; they solve it when one weight is as large as the other two together. The six
# straight edges belong to vectors such as $(1, 1, 0)$. Every other point of the surface is a face
# by itself.


# %%
def point(matrices):
    """The entries r₁₂, r₁₃ and r₂₃ of one matrix or of a list of them."""
    return np.asarray(matrices)[..., [0, 0, 1], [1, 2, 2]].T


CUTS = [np.outer(s, s) for s in ([1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1])]


def draw_body(axes):
    u, v = np.meshgrid(np.linspace(0, np.pi, 25), np.linspace(0, 2 * np.pi, 49))
    surface = np.cos(u), np.cos(v), np.cos(u + v)
    axes.plot_surface(*surface, color=style.SKY, alpha=0.16, linewidth=0)
    for edge in combinations(CUTS, 2):
        axes.plot(*point(edge), color=style.GREY, linewidth=0.7)
    axes.view_init(**VIEW)
    axes.set(xlabel="$r_{12}$", ylabel="$r_{13}$", zlabel="$r_{23}$")
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-1, 0, 1])
    axes.set_box_aspect((1, 1, 1), zoom=0.88)


# %%
solution = aidp.max_entropy(BALANCED, 1.0).covariance()
examples = {
    "Identity": np.eye(3),
    f"Solution for b = {tuple(BALANCED)}": solution,
    "Middle of an edge": (CUTS[2] + CUTS[3]) / 2,
    "Cut matrix": CUTS[0],
}

figure, axes = plt.subplots(figsize=(style.WIDTH, 3.8), subplot_kw={"projection": "3d"})
draw_body(axes)
for (name, matrix), marker in zip(examples.items(), style.MARKERS, strict=False):
    face = elliptope.face(matrix)
    label = f"{name}:\nrank {face.rank}, in a face of dimension {face.dimension}"
    axes.plot(*point(matrix), marker, markersize=7, label=label)
figure.legend(loc="outside right center", labelspacing=1.2)
plt.show()

# %% [markdown]
# ## Which weights have a solution
#
# Corollary 1 asks for balance: ${|b_i|} \le \sum_{j \ne i} {|b_j|}$ for every $i$. Then the lengths
# $|b_i|$ fold into a triangle. Its unit directions $u_i$ have $\sum_i b_i u_i = 0$, so
# $R_{ij} = u_i^T u_j$ is a solution of rank at most 2. For unbalanced weights the library returns a
# witness $y$: every $x$ with $b^T x = 0$ has $\sum_i y_i x_i^2 \ge 0$, yet unit variances would
# give that sum the negative mean $\sum_i y_i$.

# %%
figure, panels = plt.subplots(1, 2, figsize=(style.WIDTH, 2.2))
for axes, weights in zip(panels, (BALANCED, FOUR_WEIGHTS), strict=True):
    steps = np.array(weights)[:, None] * elliptope.rank_two_factor(weights)
    starts = steps.cumsum(axis=0) - steps
    colours = style.COLOURS[: len(weights)]
    axes.quiver(*starts.T, *steps.T, color=colours, angles="xy", scale_units="xy", scale=1)
    for index, middle in enumerate(starts + steps / 2, 1):
        axes.annotate(
            f"$b_{index}u_{index}$", middle, ha="center", va="center", backgroundcolor="w"
        )
    axes.set(title=f"b = {tuple(weights)}", aspect="equal")
    axes.margins(0.1)
    axes.set_axis_off()
plt.show()

try:
    aidp.max_entropy(UNBALANCED, 1.0)
except aidp.InfeasibleError as error:
    print(f"b = {UNBALANCED}: witness {error.witness.round(3)}, with sum {error.witness.sum():.3f}")

# %% [markdown]
# ## The two algorithms
#
# Algorithm 1 projects in turn onto the semidefinite cone, the unit diagonal and the subspace
# $Rb = 0$; the picture shows its iterates of unit diagonal. Algorithm 2 runs projected gradient
# descent on
#
# $$f(R) = b^T R\, b - \tau \log\det(K^T R K),$$
#
# where the columns of $K$ span the complement of $b$. Both start from the identity. For unbalanced
# weights Algorithm 1 settles into a cycle, and neither can keep the invariant.


# %%
def coarse(errors):
    """Leave out the last digits, which differ between processors."""
    return 10 ** np.log10(np.maximum(errors, 1e-9)).round(2)


figure = plt.figure(figsize=(style.WIDTH, 5.8))
grid = figure.add_gridspec(2, 2, height_ratios=[2, 1])
for column, weights in enumerate((BALANCED, UNBALANCED)):
    cycles, descent = [], []
    first = elliptope.algorithm1(weights, callback=cycles.append)
    second = elliptope.algorithm2(weights, tau=TAU, callback=descent.append)

    body = figure.add_subplot(grid[0, column], projection="3d", title=f"b = {tuple(weights)}")
    draw_body(body)
    body.plot(*point(cycles[1::3]), "o-", color=style.PAPER, markersize=2.5)
    body.plot(*point(descent), "s--", color=style.GREEN, markersize=2.5)

    axes = figure.add_subplot(grid[1, column], xlabel="Iteration", yscale="log", ylim=(1e-8, 1e2))
    axes.plot(coarse(first.history.error), color=style.PAPER, label="Algorithm 1 and its error $E$")
    label = r"Algorithm 2 and its bound on $f - \min\, f$"
    axes.plot(coarse(second.history.gap), "--", color=style.GREEN, label=label)
    for name, result in (("Algorithm 1", first), ("Algorithm 2", second)):
        spread = np.sqrt(abs(weights @ result.matrix @ weights))
        print(f"b = {weights}, {name}: converged {result.converged}, sd(bᵀX) = {spread:.3f}")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

# %% [markdown]
# ## Theorem 2: four cells, seen in three dimensions
#
# The invariant determines the cell of the largest weight from the others,
# $X_m = -f^T X_\text{rest}$. A solution is therefore a $3 \times 3$ correlation matrix $C$ of the
# others that gives this cell unit variance:
#
# $$L_F(C) = f^T C f = 1.$$
#
# That is a plane, so the solutions are a slice of the body above. The right-hand panel looks down
# on the slice, coloured by the entropy term.

# %%
reduction = elliptope.theorem2(FOUR_WEIGHTS)
f1, f2, f3 = f = reduction.f.ravel()
x, y = np.meshgrid(*2 * [np.linspace(-1, 1, 401)])
z = ((1 - f @ f) / 2 - f1 * f2 * x - f1 * f3 * y) / (f2 * f3)
determinant = 1 + 2 * x * y * z - x**2 - y**2 - z**2
inside = (determinant > 0) & (np.abs(z) < 1)
# det(KᵀRK) = (1 + fᵀf) det C
entropy = np.ma.log(np.ma.array((1 + f @ f) * determinant, mask=~inside))

directions = elliptope.rank_two_factor(FOUR_WEIGHTS)
solutions = {
    "Maximum entropy": aidp.max_entropy(FOUR_WEIGHTS, 1.0).covariance(),
    "Algorithm 1": elliptope.algorithm1(FOUR_WEIGHTS).matrix,
    "Rank-2 solution": directions @ directions.T,
}
boundary = solutions["Rank-2 solution"]
nudge = elliptope.maximal_rank_perturbation(boundary, FOUR_WEIGHTS, radius=0.3)
solutions["The same, perturbed"] = boundary + nudge

# %%
figure = plt.figure(figsize=(style.WIDTH, 3.3))
figure.get_layout_engine().set(wspace=0.12)
body = figure.add_subplot(1, 2, 1, projection="3d")
draw_body(body)
body.plot(x[inside], y[inside], z[inside], ",", color=style.BLUE)
body.set(xlabel="$c_{12}$", ylabel="$c_{13}$", zlabel="$c_{23}$")

axes = figure.add_subplot(1, 2, 2, xlabel="$c_{12}$", ylabel="$c_{13}$", aspect="equal")
axes.set(xlim=(x[inside].min(), x[inside].max()), ylim=(y[inside].min(), y[inside].max()))
levels = np.linspace(entropy.max() - 3, entropy.max(), 13)
shading = axes.contourf(x, y, entropy, levels, extend="min")
figure.colorbar(shading, label=r"$\log\det(K^TRK)$", format="%.1f", shrink=0.7)
for (name, matrix), marker in zip(solutions.items(), style.MARKERS, strict=False):
    where = point(matrix[np.ix_(reduction.others, reduction.others)])[:2]
    axes.plot(*where, marker, markersize=6, markeredgecolor="w", label=name, clip_on=False)
figure.legend(loc="outside lower center", ncols=4)
plt.show()

# %% [markdown]
# ## Theorem 3: maximal rank is the relative interior
#
# The solutions on the rim of the slice have lost rank, and those inside it have rank $n - 1$. An
# arbitrarily small step inwards restores the rank. Privacy depends on this: noise of lower rank is
# exactly zero along some direction that the invariant leaves free.

# %%
print(f"{'':22}{'rank':>5}{'dimension of its face':>24}{'relative interior':>20}")
for name, matrix in solutions.items():
    face, interior = elliptope.face(matrix), elliptope.in_relative_interior(matrix, FOUR_WEIGHTS)
    print(f"{name:22}{face.rank:5}{face.dimension:24}{interior!s:>20}")

# %% [markdown]
# Next: [the privacy audit](3_audit.ipynb).
