"""Identities that SymPy verifies for every n, or for every value of their parameters."""

import pytest
import sympy as sp

pytestmark = pytest.mark.symbolic

a, epsilon, sigma, t, x, scale = sp.symbols("a epsilon sigma t x lambda", positive=True)
others = sp.Symbol("m", positive=True, integer=True)
n = others + 1

# A matrix αI + βJ, where J is all ones, is the polynomial α + βJ. At order m, J² = mJ.
J = sp.Symbol("J")
INTRACLASS = (1 + 1 / (n - 1)) - J / (n - 1)
H = (n - 1) / n * (1 + J)
CENTRING = 1 - J / n


def equal(left, right):
    return sp.simplify(left - right) == 0


def times(left, right, order=n):
    return sp.expand(left * right).subs(J**2, order * J)


def diagonal(matrix):
    return matrix.subs(J, 1)


def mean(function, density):
    return sp.integrate(function * density, (x, 0, sp.oo))


def gamma_density(shape):
    return x ** (shape - 1) * sp.exp(-x) / sp.gamma(shape)


def normal_density(z):
    return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)


def test_the_intraclass_spectrum_and_null_space_for_every_n():
    assert equal(diagonal(INTRACLASS), 1)
    assert equal(times(INTRACLASS, J), 0)
    # It is n/(n − 1) times a projection whose trace, and so its rank, is n − 1.
    assert equal(INTRACLASS, n / (n - 1) * CENTRING)
    assert equal(times(CENTRING, CENTRING), CENTRING)
    assert equal(n * diagonal(CENTRING), n - 1)


def test_h_is_the_inverse_for_every_n():
    assert equal(times(INTRACLASS, H, order=n - 1), 1)


def test_a_move_has_the_squared_norm_2_n_minus_1_over_n():
    def squared_norm(length, total):
        """vᵀHv, from vᵀv and the sum of v."""
        return H.subs(J, 0) * length + H.diff(J) * total**2

    # A move between two kept cells, and one to the cell that M drops.
    assert equal(squared_norm(2, 0), 2 * (n - 1) / n)
    assert equal(squared_norm(1, 1), 2 * (n - 1) / n)


def test_at_equal_privacy_projected_noise_is_the_papers_noise():
    # A move is √2/x from its neighbour under projected noise of scale x.
    [matching] = sp.solve(sp.Eq(2 / x**2, 2 * (n - 1) / n / sigma**2), x)
    assert equal(matching**2 * times(CENTRING, CENTRING), sigma**2 * INTRACLASS)


def test_conditioning_gives_the_intraclass_matrix_for_every_n():
    conditioned = sigma**2 - sigma**4 * J / (n * sigma**2)
    assert equal(conditioned / diagonal(conditioned), INTRACLASS)


def test_the_intraclass_matrix_is_the_optimum_of_equation6_for_every_tau():
    # The gradient less a diagonal matrix is semidefinite and annihilates R: the KKT conditions.
    tau, inverse = sp.Symbol("tau", positive=True), (n - 1) / n * CENTRING
    assert equal(times(INTRACLASS, inverse), CENTRING)
    slack = sp.expand(J - tau * inverse + tau * (n - 1) / n)
    assert equal(slack, (1 + tau * (n - 1) / n**2) * J)
    assert equal(times(slack, INTRACLASS), 0)


def test_only_sigma_times_the_identity_gives_the_variance_sigma_squared():
    assert sp.solve(sp.Eq(diagonal(x * INTRACLASS * x), sigma**2), x) == [sigma]


def test_the_proofs_t_standardises_the_loss_and_the_closed_form_inverts_it():
    proofs = epsilon * sigma / sp.sqrt(a) - sp.sqrt(a) / (2 * sigma)
    assert equal((epsilon - a / (2 * sigma**2)) / sp.sqrt(a / sigma**2), proofs)
    assert proofs.diff(sigma).is_positive
    assert proofs.diff(a).is_negative
    solution = sp.sqrt(a) * (t + sp.sqrt(t**2 + 2 * epsilon)) / (2 * epsilon)
    assert equal(proofs.subs(sigma, solution), t)


def test_kappa_bounds_the_normal_tail_and_lamberts_function_inverts_it():
    kappa = normal_density(t) / t
    excess = kappa - sp.erfc(t / sp.sqrt(2)) / 2
    assert sp.simplify(excess.diff(t)).is_negative
    assert sp.limit(excess, t, sp.oo) == 0
    assert equal(1 / (2 * sp.pi * kappa**2), t**2 * sp.exp(t**2))


def test_a_rayleigh_mixture_has_the_characteristic_function_of_laplace_noise():
    rayleigh = x / scale**2 * sp.exp(-((x / scale) ** 2) / 2)
    assert equal(mean(sp.exp(-((t * x) ** 2) / 2), rayleigh), 1 / (1 + (scale * t) ** 2))


def test_every_component_of_a_scale_mixture_is_symmetric_and_falls_away_from_zero():
    component = normal_density(x / sigma) / sigma
    assert equal(component.subs(x, -x), component)
    assert component.diff(x).is_negative


def test_one_of_n_exponentials_outweighs_the_rest_with_chance_2n_over_2_to_the_n():
    # The other n − 1 sum to a gamma variable x, which the first exceeds with probability e⁻ˣ.
    assert equal(n * mean(sp.exp(-x), gamma_density(n - 1)), 2 * n / 2**n)


def test_an_exponential_over_a_gamma_is_lomax():
    assert equal(mean(sp.exp(-t * x), gamma_density(a)), (1 + t) ** -a)


def test_the_gaussian_delta_grows_with_mu_at_the_rate_of_a_normal_density():
    def tail(z):
        return sp.erfc(z / sp.sqrt(2)) / 2

    delta = tail(epsilon / x - x / 2) - sp.exp(epsilon) * tail(epsilon / x + x / 2)
    assert sp.expand(delta.diff(x) - normal_density(epsilon / x - x / 2)) == 0
