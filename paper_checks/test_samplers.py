"""The samplers behind a release give independent noise of the law that is asked for."""

import io
import ssl

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opendp import measurements
from scipy import stats

from aidp.privacy import LAWS
from aidp.privacy.samplers import Sampler
from aidp.privacy.samplers._certified_table import certified_table
from aidp.privacy.samplers._floats import measure_in_floats
from paper_checks.formulas import mp

# Most of them cannot be seeded, so each comparison has this negligible false-alarm rate.
ALARM = 1e-13
DISTRIBUTIONS = {"gaussian": stats.norm(), "laplace": stats.laplace(scale=0.5**0.5)}
# The sampler, how many values it draws, and the variances that they take in turn.
CASES = {
    "one table": ("exact", 100_000, [9]),
    "several tables": ("exact", 100_000, [400, 0.01, 9]),
    "too many scales for tables": ("exact", 3_000, np.geomspace(90, 0.1, 100)),
    "tables beside too large a scale": ("exact", 3_000, [1e22, 9, 4e22]),
    "OpenDP": ("opendp", 3_000, [9, 0.01]),
    "floating point": ("fast", 100_000, [400, 0.01, 9]),
}


@pytest.mark.simulation
@pytest.mark.parametrize("law", DISTRIBUTIONS)
@pytest.mark.parametrize("case", CASES)
def test_every_sampler_gives_independent_noise_of_its_law(case, law):
    name, size, variances = CASES[case]
    values, variances = 1000.0 * np.arange(size), np.resize(variances, size).astype(float)
    noisy = Sampler(name, None).measure(
        values, variances, -40, lambda _: None, law=LAWS[law], whole=True
    )
    uniforms = DISTRIBUTIONS[law].cdf((noisy - values) / np.sqrt(variances))
    # Back on the normal scale, sums of squares show a wrong width sooner than a test of fit does.
    normals = stats.norm.ppf(uniforms)
    low, high = stats.chi2(size).interval(1 - ALARM)
    assert low < normals @ normals < high
    differences = (normals[: size // 2] - normals[size // 2 :]) / np.sqrt(2)
    assert stats.kstest(normals, "norm", method="asymp").pvalue > ALARM
    assert stats.kstest(differences, "norm", method="asymp").pvalue > ALARM


@pytest.mark.parametrize("law", DISTRIBUTIONS)
@pytest.mark.parametrize("case", CASES)
def test_every_sampler_scales_its_noise_as_asked(case, law, monkeypatch):
    """This sees what is too small to sample. With chance fixed, each error is one quantile."""
    name, _, variances = CASES[case]
    # The floating-point sampler reads the tail on one side, and the table on both.
    quantile = DISTRIBUTIONS[law].isf(2.0**-10 if name == "fast" else 2.0**-11)
    monkeypatch.setattr(ssl, "RAND_bytes", lambda size: (2**22).to_bytes(4, "little") * (size // 4))
    deviation = 1 if law == "gaussian" else 2**0.5
    monkeypatch.setattr(
        measurements,
        f"make_{law}",
        lambda space, metric, scale, k: lambda values: values + quantile * deviation * scale,
    )
    values, variances = np.arange(300.0), np.resize(variances, 300).astype(float)
    noisy = Sampler(name, None).measure(
        values, variances, -40, lambda _: None, law=LAWS[law], whole=True
    )
    # A table rounds to a step of at most 1/289 deviations.
    np.testing.assert_allclose((noisy - values) / np.sqrt(variances), quantile, atol=0.5 / 289)


@given(
    st.sampled_from(list(DISTRIBUTIONS)),
    st.floats(0, 8),
    st.sampled_from([31, 63, 95]),
    st.booleans(),
)
def test_the_exact_sampler_rounds_the_quantile_of_its_random_bits(law, place, bits, negative):
    """U falls just either side of the tail beyond some half step, which may take many bits."""
    table = certified_table(LAWS[law], 9.0)
    steps = int(place * table.scale / table.step)

    def tail(size):
        x = (size + mp.mpf(0.5)) * table.step / table.scale
        return 2 * mp.ncdf(-x) if law == "gaussian" else mp.exp(-x)

    edge = int(tail(steps) * 2**bits)
    if not tail(steps + 1) * 2**bits + 2 < edge < tail(steps - 1) * 2**bits - 2:
        bits, edge = 127, int(tail(steps) * 2**127)
    for u, size in [(edge + 1, steps), (edge - 1, steps + 1)]:
        first, rest = divmod(u, 2 ** (bits - 31))
        words = [
            2 * first + negative,
            *(rest >> shift & 2**32 - 1 for shift in range(bits - 63, -1, -32)),
        ]
        source = io.BytesIO(np.array(words, "<u4").tobytes())
        assert (
            table.measure(np.array([7.0]), source.read) == 7 + (-1) ** negative * size * table.step
        )
    assert table.step < table.scale / 200


@pytest.mark.parametrize("law", [stats.norm, stats.laplace], ids=list(DISTRIBUTIONS))
@pytest.mark.parametrize("redraws", [1, 3])
def test_the_floating_point_sampler_has_no_end_to_its_tail(law, redraws):
    """A word is a tail probability in units of 2⁻⁶⁴. Each tiny one scales the next by 2⁻²⁰."""
    words = np.full(40_000 + redraws, 2**62, np.uint64)
    words[39_998] = words[40_000:-1] = 2**43 - 2  # just far enough out
    words[-1] = 2**43 + 2  # and just not
    source = io.BytesIO(words.tobytes())

    def draw(size):
        return np.frombuffer(source.read(8 * size), np.uint64)

    values, tails = np.arange(40_000.0), np.full(40_000, 0.25)
    tails[39_998] = 2.0 ** (-20 * redraws - 21)
    name = LAWS["gaussian" if law is stats.norm else "laplace"]
    noisy = measure_in_floats(values, np.array([3.0]), name, draw, threads=1)
    np.testing.assert_allclose(noisy - values, 3 * law.isf(tails), rtol=1e-9)
