"""``sample(engine="importance")``: its weights, its check, its fall-back, and what is said of its draws."""

import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from samples import PAPER, simulated_farms
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.inference import importance, sampling
from bayes_sfa.inference.convergence import WeightCheck, mixing
from bayes_sfa.model.description import model_of

QUIET = {"random_seed": 1, "progressbar": False}
NORMALS = np.random.default_rng(0).standard_normal((20_000, 1))
OF_CHAINS = re.compile(r"R-hat|r_hat|diverge|chains?\b|NUTS|tuning")


@pytest.fixture(scope="module")
def model():
    return sfa.Frontier(data=simulated_farms(2000, rho_u=0), **PAPER)


@pytest.fixture(scope="module")
def post(model):
    return model.sample(250, engine="importance", **QUIET)


def kinds(fit):
    return [finding.kind for finding in fit.convergence.findings]


def assert_agree(first, second):
    """The means are within four Monte Carlo errors, and the standard deviations within a fifth."""
    first, second = first.summary(), second.summary()
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (first, second)))
    assert ((first["mean"] - second["mean"]).abs() < 4 * error).all()
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.2)


def test_weighted_and_resampled_normals_follow_a_skewed_target():
    target = stats.skewnorm(3, loc=-0.5, scale=0.9)
    weights, check = importance.weigh(NORMALS, target.logpdf(NORMALS[:, 0]))
    draws = NORMALS[importance.resample(weights, 10_000, np.random.default_rng(1)), 0]
    assert check.passed
    assert stats.kstest(draws, target.cdf).statistic < 0.02


def test_the_effective_share_is_that_of_a_shifted_normal_and_the_copies_lower_the_effective_sample_size():
    weights, check = importance.weigh(NORMALS, stats.norm.logpdf(NORMALS[:, 0], 0.8))
    assert check.effective_share == pytest.approx(math.exp(-(0.8**2)), abs=0.03)
    kept = importance.resample(weights, len(weights), np.random.default_rng(1))
    unrelated = np.random.default_rng(2).standard_normal(len(weights))
    exact = len(kept) ** 2 / (np.bincount(kept) ** 2).sum()
    assert mixing(unrelated[None, kept, None])[0].item() == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("target", [stats.norm(2.5), stats.norm(0, 3), stats.cauchy(), stats.uniform(50, 1)])
def test_a_target_that_the_proposals_cover_poorly_fails_the_check(target):
    assert not importance.weigh(NORMALS, target.logpdf(NORMALS[:, 0]))[1].passed


@pytest.mark.parametrize(
    ("check", "passed", "said"),
    [
        (WeightCheck(4000, 0.3, 0.9, 6.0), True, "90% of the 4,000 proposals, and their Pareto k is 0.30"),
        (WeightCheck(4000, 0.8, 0.9, 6.0), False, "k is 0.80, above the limit of 0.7"),
        (WeightCheck(4000, 0.8, 0.99, 1.5), True, "none is over 1.5 times"),
        (WeightCheck(4000, math.nan, 1.0, 1.0), True, "none is over 1.0 times"),
        (WeightCheck(4000, 0.3, 0.499, 30.0), False, "49% of the 4,000 proposals, where 50% is needed"),
        (WeightCheck(200, math.inf, 0.0, math.inf), False, "under 1%"),
    ],
)
def test_the_check_gives_the_figure_that_decided_it(check, passed, said):
    assert check.passed is passed
    assert said in check.in_words


def test_the_draws_are_one_series_without_the_diagnostics_of_chains(post):
    assert post.settings["engine"] == "importance"
    assert post.convergence.ok
    assert post.convergence.divergences is None
    assert post.summary()["r_hat"].isna().all()
    assert post.convergence.importance.proposals > 1000
    assert post._fit.theta.shape[:2] == (1, 1000)
    assert "diverging" not in post._fit.statistics
    assert not OF_CHAINS.search(post.convergence.verdict)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores_and_progress_shows(model, post, capsys):
    assert model.sample(250, engine="importance", random_seed=1, cores=1).summary().equals(post.summary())
    assert "Importance sampling: 100%" in capsys.readouterr().err


@pytest.mark.slow
def test_the_weights_correct_an_approximation_that_is_off_centre(model, post, monkeypatch):
    fit_coordinates = importance.fit_coordinates

    def off_centre(*arguments):
        coordinates = fit_coordinates(*arguments)
        return coordinates.centred(coordinates.ridges.origin + 0.8 * coordinates.ridges.basis[0])

    monkeypatch.setattr(importance, "fit_coordinates", off_centre)
    corrected = model.sample(400, engine="importance", random_seed=2, progressbar=False)
    assert corrected.convergence.importance.effective_share < 0.9 * post.convergence.importance.effective_share
    assert_agree(corrected, post)


@pytest.mark.slow
def test_few_draws_are_imprecise_but_their_weights_are_checked_in_full(model):
    with pytest.warns(sfa.FitWarning, match="effective sample size") as caught:
        short = model.sample(50, engine="importance", **QUIET)
    assert not OF_CHAINS.search(str(caught[0].message))
    assert short.convergence.importance.proposals >= 1000


def test_nuts_refuses_a_scheduler(model):
    with pytest.raises(sfa.Error, match='use it with engine="importance"'):
        model.sample(scheduler="never contacted")
    with pytest.raises(sfa.Error, match="must be a Dask scheduler's address"):
        model.sample(engine="importance", scheduler=8786)


def test_a_worker_that_computes_another_density_is_refused(model):
    target = importance._Target.of(model_of(model), cores=1)
    normals = np.ones((1, target.coordinates.dimension))
    assert target(normals) == pickle.loads(pickle.dumps(target))(normals)
    with pytest.raises(sfa.Error, match="same version"):
        replace(target, at_origin=target.at_origin + 0.1)(normals)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.FitWarning")
def test_nuts_names_the_importance_engine_on_a_large_sample_only(monkeypatch, capsys):
    monkeypatch.setattr(sampling, "LARGE_SAMPLE", 200)
    for rows, is_large in ((199, False), (200, True)):
        fit = sfa.Frontier("y ~ x1", simulated_farms(rows)).sample(20, tune=20, target_accept=0.9, random_seed=1)
        assert ("large_sample" in kinds(fit)) is is_large
        assert ("importance engine" in capsys.readouterr().err) is is_large
    assert 'engine="importance"' in fit.notes[-1]


@pytest.mark.slow
def test_it_agrees_with_nuts_on_the_parameters_and_the_mass_at_zero(model, post):
    nuts = model.sample(750, chains=2, **QUIET)
    assert_agree(post, nuts)
    ours, theirs = post.rho_u_zero(), nuts.rho_u_zero()
    assert abs(ours.probability - theirs.probability) < 4 * math.hypot(ours.mcse, theirs.mcse)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.FitWarning", "ignore::bayes_sfa.DataWarning")
def test_many_random_intercepts_fall_back_on_the_default_engines_draws_and_say_so(tmp_path, capsys):
    farms = simulated_farms(300).assign(village=np.arange(300) // 3)
    farms["y"] += np.random.default_rng(1).normal(0, 0.5, 100)[farms["village"]]
    grouped = sfa.Frontier(data=farms, **PAPER, groups="village")
    short = {"draws": 50, "tune": 50, "chains": 2, "target_accept": 0.9, "random_seed": 1}
    fit = grouped.sample(**short, engine="importance")
    assert "the draws come from NUTS" in capsys.readouterr().err
    assert fit.settings["engine"] == "compiled"
    assert fit.convergence.importance is None
    assert fit.summary().equals(grouped.sample(**short).summary())
    assert "200 random intercepts" in fit.notes[-1]
    fit.save(tmp_path / "fit.nc")
    assert "importance_fell_back" in [finding.kind for finding in sfa.load(tmp_path / "fit.nc").findings]


@pytest.mark.slow
def test_a_saved_fit_keeps_its_check_and_no_output_speaks_of_chains(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert loaded.convergence.importance == post.convergence.importance
    assert loaded.summary().equals(post.summary())
    assert (loaded.loo()["pareto_k"] < 0.7).all()
    loaded.report(tmp_path / "report.html", sensitivity=False, robustness=False)
    page = re.sub(r'"data:[^"]*"', "", (tmp_path / "report.html").read_text("utf-8"))
    for text in (page, repr(loaded)):
        assert "importance sampling" in text
        assert not OF_CHAINS.findall(text)


@pytest.mark.slow
def test_refits_use_importance_sampling_too_and_would_fall_back_on_several_chains(post):
    fits = post.compare_endogeneity(progressbar=False).fits
    assert {fit.settings["engine"] for fit in fits.values()} == {"importance"}
    quick = post._fit.refit_options(1, None, quick=True)
    assert (quick["engine"], quick["chains"], quick["draws"]) == ("importance", 2, 500)


@pytest.mark.slow
def test_a_model_file_can_ask_for_it(model, post, tmp_path, capsys):
    model.data.to_csv(tmp_path / "farms.csv", index=False)
    formulas = "\n".join(f'{name} = "{formula}"' for name, formula in PAPER.items())
    settings = 'engine = "importance"\ndraws = 250\nrandom_seed = 1'
    (tmp_path / "model.toml").write_text(
        f'format = 1\n[data]\npath = "farms.csv"\n[model]\n{formulas}\n[fit]\n{settings}\n'
    )
    assert main(["fit", str(tmp_path / "model.toml"), "--no-sensitivity", "--no-robustness"]) == 0
    printed = capsys.readouterr()
    assert "1,000 draws by importance sampling" in printed.out
    assert not OF_CHAINS.findall(printed.out + printed.err)
