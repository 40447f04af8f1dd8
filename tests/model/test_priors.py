"""Priors: the families, the defaults, and replacing them."""

import numpy as np
import pytest
from samples import PAPER, simulated_farms
from scipy import integrate, stats

import bayes_sfa as sfa
from bayes_sfa.model.priors.density import shape_density

FARMS = simulated_farms(400)

# Each family with its mean and its median, from the textbook formulas under PyMC's parameter names.
FAMILIES = [
    (sfa.Prior("Normal", mu=1, sigma=2), 1, 1),
    (sfa.Prior("TruncatedNormal", mu=1, sigma=2, lower=1), 1 + 2 * np.sqrt(2 / np.pi), 1 + 2 * 0.67449),
    (sfa.Prior("StudentT", nu=4, mu=1, sigma=2), 1, 1),
    (sfa.Prior("Cauchy", alpha=-1, beta=2), None, -1),
    (sfa.Prior("Laplace", mu=1, b=2), 1, 1),
    (sfa.Prior("HalfNormal", sigma=2), 2 * np.sqrt(2 / np.pi), 2 * 0.67449),
    (sfa.Prior("HalfStudentT", nu=4, sigma=2), 2, 2 * 0.740697),
    (sfa.Prior("HalfCauchy", beta=2), None, 2),
    (sfa.Prior("LogNormal", mu=1, sigma=0.5), np.exp(1.125), np.e),
    (sfa.Prior("Exponential", lam=2), 0.5, np.log(2) / 2),
    (sfa.Prior("Gamma", alpha=3, beta=2), 1.5, 1.33703),
    (sfa.Prior("InverseGamma", alpha=3, beta=2), 1, 1 / 1.33703),
    (sfa.Prior("Beta", alpha=2, beta=1, lower=-1, upper=1), 1 / 3, np.sqrt(2) - 1),
    (sfa.Prior("Uniform", lower=1, upper=4), 2.5, 2.5),
]


@pytest.mark.parametrize(("prior", "mean", "median"), FAMILIES, ids=str)
def test_each_family_is_the_same_distribution_in_scipy_and_in_the_compiled_density(prior, mean, median):
    assert prior.distribution.median() == pytest.approx(median, rel=1e-5)
    if mean is not None:
        area = integrate.quad(lambda x: x * prior.distribution.pdf(x), *prior.bounds)[0]
        assert area == pytest.approx(mean, rel=1e-6)
    x, log_density = prior.distribution.ppf([0.05, 0.3, 0.6, 0.95]), prior.distribution.logpdf
    values, slopes = np.array([shape_density(np.array(prior._shape, dtype=float), point) for point in x]).T
    assert np.ptp(values - log_density(x)) < 1e-10
    np.testing.assert_allclose(slopes, (log_density(x + 1e-6) - log_density(x - 1e-6)) / 2e-6, atol=1e-5)
    assert sfa.Prior(prior.family, **prior.params) == prior


@pytest.mark.parametrize("family", ["Gamma", "InverseGamma", "Beta"])
def test_a_mean_and_a_standard_deviation_can_stand_for_alpha_and_beta(family):
    distribution = sfa.Prior(family, mu=0.4, sigma=0.1).distribution
    assert (distribution.mean(), distribution.std()) == pytest.approx((0.4, 0.1))


@pytest.mark.parametrize(
    ("family", "params", "message"),
    [
        ("Normle", {}, "Did you mean 'Normal'"),
        ("Normal", {"sd": 1}, "takes mu, sigma"),
        ("Normal", {"sigma": -1}, "above 0"),
        ("Normal", {"mu": [0, 1]}, "one number"),
        ("Gamma", {"alpha": 2}, "beta is missing"),
        ("Uniform", {"lower": 2, "upper": 1}, "lower must be below upper"),
    ],
)
def test_a_bad_prior_is_explained(family, params, message):
    with pytest.raises(sfa.Error, match=message):
        sfa.Prior(family, **params)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"beta[x3]": sfa.Prior("Normal")}, "Did you mean 'beta"),
        ({"sigma_u": sfa.Prior("Normal")}, "cannot take"),
        ({"sigma_u": sfa.Prior("HalfNormal"), "median_efficiency": 0.8}, "Keep one"),
        ({"median_efficiency": 80}, "between 0 and 1"),
        ({"rho_u_zero": 1}, 'endogeneity="noise"'),
        ({"beta": 3}, "sfa.Prior"),
        ("weak", "not understood"),
    ],
)
def test_priors_that_do_not_fit_the_model_are_explained(priors, message):
    with pytest.raises(sfa.Error, match=message):
        sfa.Frontier(data=FARMS, **PAPER, priors=priors)


def test_flat_priors_are_not_for_sampling():
    with pytest.raises(sfa.Error, match="needs proper priors"):
        sfa.Frontier(data=FARMS, **PAPER, priors="flat").sample()


def test_a_label_wins_over_its_block_and_the_rest_keep_their_defaults():
    default = sfa.Frontier(data=FARMS, **PAPER).priors.table()
    stated = {
        "gamma": sfa.Prior("Normal", sigma=3),
        "gamma[w1]": sfa.Prior("HalfNormal"),
        "beta[x1]": sfa.Prior("Uniform"),
    }
    table = sfa.Frontier(data=FARMS, **PAPER, priors=stated).priors.table()
    assert list(table.loc[["gamma[w1]", "gamma[w2]"], "prior"]) == ["HalfNormal(sigma=1)", "Normal(mu=0, sigma=3)"]
    kept = table.index[table["source"] == "default"]
    assert len(kept) == 10 and table.loc[kept].equals(default.loc[kept])


@pytest.mark.parametrize("median", [0.5, 0.875])
def test_median_efficiency_is_the_priors_median_for_the_average_row(median):
    model = sfa.Frontier(data=FARMS.assign(z1=FARMS.z1 + 5), **PAPER, priors={"median_efficiency": median})
    rng, arrays = np.random.default_rng(0), model._model.arrays
    theta = model.priors.draw(100_000, rng)
    scale = theta[:, arrays.layout.sigma_u] * np.exp(theta[:, arrays.layout.delta] @ arrays.inefficiency.mean(axis=1))
    assert np.median(np.exp(-scale * abs(rng.standard_normal(len(scale))))) == pytest.approx(median, abs=0.005)
    assert f"median of efficiency is {median:.2f}" in repr(model.priors)


def test_the_default_coefficients_have_the_density_of_their_draws():
    priors = sfa.Frontier(data=FARMS, **PAPER).priors
    theta = priors.draw(200_000, np.random.default_rng(0))
    expected = stats.multivariate_normal(theta[:, :-4].mean(axis=0), np.cov(theta[:, :-4].T)).logpdf(theta[:20, :-4])
    np.testing.assert_allclose(priors.log_densities(theta[:20])[:, :-4].sum(axis=1), expected, atol=0.15)


@pytest.mark.parametrize("share", [0.5, 0.03])
def test_a_dummy_among_the_determinants_has_a_unit_prior_however_rare(share):
    farms = FARMS.assign(dummy=(np.arange(400) < 400 * share).astype(int))
    table = sfa.Frontier("y ~ x1 + x2", farms, inefficiency="dummy").priors.table()
    assert table.loc["delta[dummy]", "prior"] == "Normal(mu=0, sigma=1)"


def test_new_units_leave_the_mode_of_the_default_posterior_in_place():
    levels = FARMS.assign(**np.exp(FARMS[["y", "x1", "z1"]]))
    rescaled = levels.assign(
        y=levels.y * 1e3, x1=levels.x1 / 50, z1=levels.z1 * 1e4, x2=levels.x2 * 1e3, w1=levels.w1 / 9
    )
    model = {"inefficiency": "log(z1) * d", "treatment": "d ~ log(x1) + x2 + log(z1) + w1 + w2"}
    first, second = (sfa.Frontier("log(y) ~ log(x1) * d + x2", data, **model).fit_map() for data in (levels, rescaled))
    assert first.loglik == pytest.approx(second.loglik, abs=1e-4)
    np.testing.assert_allclose(first.efficiency()["mean"], second.efficiency()["mean"], atol=1e-4)
