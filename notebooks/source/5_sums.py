# %% [markdown]
# # Using a release: a district's share of children
#
# [Mechanism](1_mechanism.ipynb) ·
# [Geometry](2_geometry.ipynb) ·
# [Audit](3_audit.ipynb) ·
# [Discrepancies](4_discrepancies.ipynb) ·
# **Sums** ·
# [Ledger](../figures/ledger.md) ·
# [Derivations](../docs/findings.md)
#
# A statistics office has published its blocks' populations by age, with noise for privacy. You
# want the share of children in a school district, and need to know how far to trust it.
#
# To experiment, save a copy, change the parameters in the first cell and run all cells.

# %%
import sys
import tempfile
import warnings
from pathlib import Path

sys.path.insert(0, "..")

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import aidp
from experiments import style

style.use()
pl.Config(float_precision=1, tbl_hide_dataframe_shape=True, tbl_hide_column_data_types=True)

EPSILON = 1
CONFIDENCE = 0.95

# %% [markdown]
# ## What the office publishes
#
# This cell plays the office, with a made-up county of 8 tracts and 200 blocks. Its seed makes the
# page repeatable; a real release has none.

# %%
rng = np.random.default_rng(1)
truth = pl.DataFrame(
    [
        (f"T{tract}", f"{block:02}", age, rng.poisson(mean))
        for tract in range(1, 9)
        for block in range(1, 26)
        for age, mean in [("child", 15 + tract), ("adult", 70)]
    ],
    schema=["tract", "block", "age", "people"],
    orient="row",
)
with warnings.catch_warnings(action="ignore", category=aidp.PrivacyWarning):
    published = aidp.release(
        truth, count="people", levels=["tract", "block"], by=["age"], invariant="total",
        epsilon=EPSILON, delta=1e-6, seed=1,
    )  # fmt: skip
folder = tempfile.TemporaryDirectory()
published.save(Path(folder.name, "county.csv"))

# %% [markdown]
# ## What you get
#
# You get a table and its certificate, which describes the noise. `aidp.load` opens the two.

# %%
release = aidp.load(Path(folder.name, "county.csv"))
print(release.table.head(4))

# %% [markdown]
# ## Sum the district
#
# Your district has three whole tracts and five blocks of a fourth. List its blocks in a table of
# your own, and join that to the release.

# %%
blocks = release.table.select("tract", "block").unique(maintain_order=True)
district = blocks.filter(
    pl.col("tract").is_in(["T1", "T2", "T3"])
    | ((pl.col("tract") == "T4") & (pl.col("block") <= "05"))
)
print(release.sum("age", join=district, confidence=CONFIDENCE))

# %% [markdown]
# Adding the cells' variances would overstate the error. Their noise is correlated, and much of it
# cancels within a tract.

# %%
cells = release.table.with_row_index().join(district, on=["tract", "block"], maintain_order="left")
children = cells.filter(age="child")
print(f"Children's error from adding variances: {children['std_error'].pow(2).sum() ** 0.5:.1f}")

# %% [markdown]
# ## The share of children
#
# A share is a ratio, not a sum. `sample_errors` draws errors like those in the release, with a
# column for each row of its table. Subtracting a draw gives a table that could have been the true
# one, and the shares of many such tables give an interval. It is approximate, and good while the
# denominator is far larger than its error.

# %%
possible = release.table["people"].to_numpy() - release.sample_errors(4000, rng=2)
shares = possible[:, children["index"]].sum(axis=1) / possible[:, cells["index"]].sum(axis=1)
low, high = np.quantile(shares, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
estimate = children["people"].sum() / cells["people"].sum()
print(f"Share of children: {estimate:.1%}, with an interval from {low:.1%} to {high:.1%}")

# %% [markdown]
# Only the office can check that against the truth. The picture shows the shares of the tables that
# could have been the true one, with the interval shaded.

# %%
true = truth.join(district, on=["tract", "block"])
true_share = true.filter(age="child")["people"].sum() / true["people"].sum()
print(f"True share: {true_share:.1%}")

figure, axes = plt.subplots()
axes.axvspan(100 * low, 100 * high, color=style.BAND, label=f"{CONFIDENCE:.0%} interval")
axes.hist(100 * shares, bins=40, color=style.SKY)
axes.axvline(100 * estimate, color=style.BLUE, label="Released share")
axes.axvline(100 * true_share, color=style.VERMILION, linestyle="--", label="True share")
axes.set(xlabel="Children in the district, %", ylabel="Possible tables")
axes.legend()
plt.show()
folder.cleanup()
