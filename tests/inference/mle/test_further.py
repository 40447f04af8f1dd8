"""The further search of likelihoods with many determinants, and the intervals around one of several peaks."""

import hard_likelihoods
import numpy as np
import pytest
from samples import EXTERNAL_DATA, PAPER, RICE, external_data, simulated_farms
from scipy import optimize, stats

import bayes_sfa as sfa
from bayes_sfa.inference.mle import optimize as search
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning", "ignore::bayes_sfa.errors.FitWarning")


@pytest.mark.parametrize(("number", "loglik"), [(28, 203.30), (90, -371.01), (97, 50.69)])
def test_the_default_reaches_the_regular_peak_of_a_long_search_in_any_units(number, loglik):
    """The heights are those that 200 random starts reach in benchmarks/peaks.py."""
    external_data(f"{hard_likelihoods.SOURCES[number % 10].file}.csv")
    stated = hard_likelihoods.arguments(EXTERNAL_DATA, number)
    for arguments in (stated, hard_likelihoods.in_other_units(stated, 0)):
        fit = sfa.Frontier(**arguments).fit_mle()
        assert fit.loglik == pytest.approx(loglik, abs=0.01) and fit.std_errors.notna().all()


def test_an_easy_likelihood_is_not_searched_further(monkeypatch):
    monkeypatch.setattr(search._Search, "_further_starts", lambda *_: pytest.fail("It was searched further."))
    assert sfa.Frontier(data=simulated_farms(1000), **PAPER).fit_mle().converged
    with pytest.raises(pytest.fail.Exception):
        sfa.Frontier("y ~ x1", simulated_farms(300), inefficiency="x1 + x2 + z1").fit_mle()


def test_the_interval_around_a_peak_ends_where_scipy_finds_the_critical_ratio(rice):
    model = sfa.Frontier(data=rice, endogeneity="none", **RICE)
    fit, label = model.fit_mle(), "beta[log(urea)]"
    row = fit.intervals(params=label, progressbar=False).loc[label]
    assert row["lower"] <= row["local_lower"] < row["estimate"] < row["local_upper"] <= row["upper"]
    assert f"{row['local_lower']:.3g} to {row['local_upper']:.3g} around this peak" in row["note"]

    arrays, estimates = model_of(model).arrays, fit.params[~fit.params.index.str.startswith("gamma")]
    x, z, place = arrays.frontier.T, arrays.inefficiency.T, estimates.index.get_loc(label)

    def loss(p):
        u, v = p[-2] * np.exp(z @ p[6:8]), p[-1]
        return -stats.skewnorm.logpdf(arrays.outcome, -u / v, x @ p[:6], np.hypot(u, v)).sum()

    start = estimates.to_numpy()
    near = [(value - 1, value + 1) for value in np.delete(start, place)[:-2]] + [(0.1, 1)] * 2  # away from the limit
    held = optimize.minimize(
        lambda p: loss(np.insert(p, place, row["local_lower"])), np.delete(start, place), bounds=near, tol=1e-13
    )
    assert 2 * (held.fun - loss(start)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_a_likelihood_with_one_peak_has_one_interval():
    fit = sfa.Frontier("y ~ x1 + x2", simulated_farms(1000)).fit_mle()
    assert list(fit.intervals(params="sigma_u", progressbar=False)) == ["estimate", "lower", "upper", "note"]
