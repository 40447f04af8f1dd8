"""The paper's application, against its printed tables. Tests of the real survey skip where that file is absent."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from samples import EXTERNAL_DATA, MODELS, TESTS, external_data
from scipy import optimize, special, stats

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.studies import el_salvador

MODEL = tomllib.loads((MODELS / "el_salvador.toml").read_text("utf-8"))["model"]
PRINTED = pd.read_csv(TESTS.parent / "docs/el-salvador.csv", index_col=["model", "parameter"])
PAPER_LOGLIK = -425.3096


@pytest.fixture(scope="module")
def farms():
    return external_data("elsalvador.csv")


@pytest.fixture(scope="module")
def fits(farms):
    models = {name: sfa.Frontier(data=farms, endogeneity=name, **MODEL) for name in ("none", "noise", "both")}
    with pytest.warns(sfa.FitWarning):  # of the rival peaks
        return {name: model.fit_mle() for name, model in models.items()}


def as_printed(params):
    """The paper gives variances where we give scales."""
    variances = (params[["sigma_u", "sigma_v"]] ** 2).add_suffix("^2")
    return pd.concat([params, variances])


def predictor(farms, estimates, block):
    """An equation's value in each row, from the labels of its terms and nothing of the package."""
    names = {"I": lambda values: values, "log": np.log, "Intercept": 1.0, **farms}
    total = 0.0
    for label, value in estimates.items():
        if label.startswith(f"{block}["):
            total = total + value * eval(label[len(block) + 1 : -1].replace(":", " * "), names)
    return np.asarray(total)


@pytest.mark.parametrize(("setting", "table"), [("none", "exogenous"), ("noise", "endogenous"), ("both", "endogenous")])
def test_the_default_search_gives_every_printed_estimate(fits, setting, table):
    printed = PRINTED.loc[table, "estimate"]
    assert len(printed) == {"exogenous": 33, "endogenous": 55}[table]
    np.testing.assert_allclose(as_printed(fits[setting].params)[printed.index], printed, atol=1e-4, rtol=0)


def test_the_lower_peak_and_the_higher_limit_are_both_reported(fits):
    optimum = fits["noise"]._fit.optimum
    assert [round(rival.loglik, 2) for rival in optimum.rivals] == [-425.61]
    assert optimum.limit.loglik == pytest.approx(-424.76, abs=0.01)
    findings = {finding.kind: finding for finding in fits["noise"].findings}
    assert findings["higher_limit"].severity == "note" and not fits["noise"].problems
    # The effect on output is -0.18 at both peaks. They differ in how they divide it.
    rival = findings["rival_optimum"]
    assert rival.severity == "warning" and rival.bears_on("split") and not rival.bears_on("output")
    assert fits["both"]._fit.optimum.nested["noise"].loglik == pytest.approx(PAPER_LOGLIK, abs=1e-4)


def test_the_peak_is_found_in_any_units_and_order(farms):
    other = farms.sample(frac=1, random_state=0)
    other = other.assign(lland=other.lland + np.log(7000), maxeduc=12 * other.maxeduc, riskmax=100 * other.riskmax)
    with pytest.warns(sfa.FitWarning) as caught:
        fit = sfa.Frontier(data=other, endogeneity="noise", **MODEL).fit_mle()
    assert [warning.message.finding.kind for warning in caught] == ["rival_optimum"]
    assert fit.loglik == pytest.approx(PAPER_LOGLIK, abs=1e-4)


def test_the_printed_tests_agree(fits):
    fit = fits["both"]
    assert fit.test("instruments").statistic == pytest.approx(128.76, abs=0.005)
    assert (round(fit.test("normality").statistic, 3), round(fit.test("normality").pvalue, 3)) == (0.042, 0.979)
    assert fit.test("rho_u").statistic == 0


def test_the_interval_around_the_peak_is_the_papers_and_the_whole_one_is_unbounded(farms, fits):
    fit, label = fits["none"], "delta[footaccess]"
    row = fit.intervals(params=label, progressbar=False).loc[label]
    assert (row["lower"], row["upper"]) == (-np.inf, np.inf)
    printed = PRINTED.loc[("exogenous", label), ["lower", "upper"]].to_numpy(float)
    ends = row[["local_lower", "local_upper"]].to_numpy(float)
    np.testing.assert_allclose(ends, printed, rtol=0.03)

    # The paper's ends lie a little further out. SciPy's skew normal says that ours are where the ratio is 3.84.
    estimates = fit.params[~fit.params.index.str.startswith("gamma")]
    units = np.eye(len(estimates))[:-2]
    x, z = (
        np.array([predictor(farms, pd.Series(unit, estimates.index), block) for unit in units]).T
        for block in ("beta", "delta")
    )

    def loss(p):
        u, v = p[-2] * np.exp(z @ p[:-2]), p[-1]
        return -stats.skewnorm.logpdf(farms.loutput, -u / v, x @ p[:-2], np.hypot(u, v)).sum()

    place, start = estimates.index.get_loc(label), estimates.to_numpy()
    held = optimize.minimize(lambda p: loss(np.insert(p, place, ends[1])), np.delete(start, place))
    assert 2 * (held.fun - loss(start)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_the_printed_estimates_imply_less_output_and_no_gain_in_efficiency_for_participants(farms, fits):
    printed, joined = PRINTED.loc["endogenous", "estimate"], farms[farms.Participation == 1]
    without = joined.assign(Participation=0)
    sigma_u, sigma_v, rho_v = printed["sigma_u^2"] ** 0.5, printed["sigma_v^2"] ** 0.5, printed["rho_v"]
    frontier, other_frontier = (predictor(rows, printed, "beta") for rows in (joined, without))
    scale, other_scale = (sigma_u * np.exp(predictor(rows, printed, "delta")) for rows in (joined, without))

    # A farm's half-normal draw, given its output and that it joined, on a grid.
    draw = (np.arange(4000)[:, None] + 0.5) / 500
    noise = (joined.loutput.to_numpy() - frontier + scale * draw) / sigma_v
    joins = special.ndtr((predictor(joined, printed, "gamma") + rho_v * noise) / np.sqrt(1 - rho_v**2))
    weights = np.exp(-(draw**2 + noise**2) / 2) * joins

    def mean(values):
        return np.mean((weights * values).sum(axis=0) / weights.sum(axis=0))

    output = np.mean(frontier - other_frontier) - mean((scale - other_scale) * draw)
    efficiency = mean(np.exp(-scale * draw) - np.exp(-other_scale * draw))
    assert (round(output, 2), round(efficiency, 2)) == (-0.18, -0.06)
    found = fits["noise"].effects(on="treated")["mean"]
    np.testing.assert_allclose(found[["output", "efficiency"]], [output, efficiency], atol=2e-3)


def test_the_command_line_takes_the_archives_file_as_it_is(farms, capsys):
    path = EXTERNAL_DATA / "elsalvador.csv"
    assert not main(["fit", str(MODELS / "el_salvador.toml"), "--data", str(path), "--method", "mle", "--quiet"])
    out = capsys.readouterr().out
    assert "log-likelihood -425.310" in out and "simulated" not in out


def test_both_model_files_give_one_likelihood_to_the_simulated_farms():
    readable, archive = (sfa.simulate_el_salvador(random_seed=1, columns=name) for name in ("readable", "archive"))
    first, second = sfa.Frontier(data=readable, **el_salvador.FORMULAS), sfa.Frontier(data=archive, **MODEL)
    assert second.simulated and len(second.labels) == 56
    # The default priors follow the data's units and origins, so the two modes are one point in two coordinates.
    assert second.fit_map().loglik == pytest.approx(first.fit_map().loglik, abs=1e-3)


def test_an_unknown_set_of_columns_is_refused():
    with pytest.raises(sfa.Error, match="archive"):
        sfa.simulate_el_salvador(columns="archiv")
