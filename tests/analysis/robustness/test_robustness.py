"""The robustness check keeps what the data do not reject, spans those models, and says what rests on what."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_sfa as sfa
from bayes_sfa.analysis.robustness import refits as robustness
from bayes_sfa.analysis.robustness import search
from bayes_sfa.analysis.robustness.conclusions import findings_from
from bayes_sfa.analysis.robustness.verdict import verdict_of
from bayes_sfa.cli import main
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.inference.convergence import ESS_LIMITS
from bayes_sfa.inference.sampling import sample
from bayes_sfa.messages import Option
from bayes_sfa.model.description import model_of
from bayes_sfa.model.extensions import EXTENSIONS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning", "ignore::bayes_sfa.errors.DataWarning")

FORMULAS = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ offer"}
NAMES = ["paper", "exponential", "monotone", "heavy", "regimes", "combined"]
SHORT = {"draws": 60, "tune": 100, "chains": 2, "random_seed": 1, "cores": 1, "progressbar": False}


def kinds(fit):
    return [finding.kind for finding in fit.findings]


def farms(rows=120, treated_noise=0.2):
    """Simulated farms whose treatment lifts the frontier by 1."""
    x, offer, eta, noise, slack = np.random.default_rng(0).standard_normal((5, rows))
    d = (offer + eta > 0).astype(int)
    y = x + d + np.where(d, treated_noise, 0.2) * (0.4 * eta + 0.9 * noise) - 0.4 * np.abs(slack)
    return pd.DataFrame({"y": y, "x": x, "offer": offer, "d": d, "simulated": True})


@pytest.fixture(scope="module")
def post():
    return sfa.Frontier(data=farms(), **FORMULAS, priors={"rho_u_zero": 0.3}).sample(**SHORT)


def sample_once(model, **options):
    """Sample without the retry, which chains this short would always get."""
    assert options.pop("quick")
    return sample(model, **options | {"target_accept": 0.9})


@pytest.fixture(scope="module")
def robust(post):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "sample", sample_once)
        return post.robustness(progressbar=False)


def anew(post):
    return sfa.Posterior(post.model, post.idata, post.settings)


def scored(total, error=0.0, wild=0.0):
    """100 rows whose scores sum to `total` with that standard error, and one of which has a high Pareto k."""
    elpd = total / 100 + error / 10 * np.resize([1, -1], 100)
    return pd.DataFrame({"elpd": elpd, "p_loo": [wild] + [0.1] * 99, "pareto_k": [0.9] + [0.1] * 99})


@pytest.mark.parametrize(
    ("gap", "error", "kept"), [(3.9, 0.1, True), (4.1, 0.1, False), (9.9, 5, True), (10.1, 5, False)]
)
def test_a_model_is_rejected_beyond_four_points_and_two_standard_errors(gap, error, kept):
    table = robustness.judge({"a": scored(-gap, error), "b": scored(0)}, {"a": True, "b": True})
    assert table["kept"].to_dict() == {"a": kept, "b": True}
    assert table.loc["a", ["difference", "difference_se"]].tolist() == pytest.approx([-gap, error])


@pytest.mark.parametrize(
    ("converged", "wild", "kept"),
    [("abc", 22, "b"), ("abc", 24, "ab"), ("abc", 60, "ab"), ("ac", 0, "ab"), ("ab", 0, "b"), ("", 0, "abc")],
)
def test_an_unconverged_fit_rejects_no_other_and_an_unreliable_one_needs_a_wider_lead(converged, wild, kept):
    pointwise = {"a": scored(0), "b": scored(50, wild=wild), "c": scored(-50)}
    table = robustness.judge(pointwise, {name: name in converged for name in pointwise})
    assert "".join(table.index[table["kept"]]) == kept


def test_the_summary_has_each_posteriors_own_effects_and_score(post, robust):
    table = robust.summary()
    assert list(table.index) == list(robust.fits) == NAMES and robust.fits["paper"] is post
    for name in ("paper", "combined"):
        fit, row = robust.fits[name], table.loc[name]
        for column, on, effect in (("output_treated", "treated", "output"), ("efficiency", "all", "efficiency")):
            expected = fit.effects(on).loc[effect, ["mean", "lower", "upper"]].tolist()
            assert row[[column, f"{column}_lower", f"{column}_upper"]].tolist() == pytest.approx(expected)
        assert row["elpd"] == pytest.approx(fit.loo()["elpd"].sum(), abs=0.4)  # a tenth of what can reject


def test_the_effects_span_the_kept_models_alone(post, robust):
    kept = ["monotone", "regimes"]
    scores = robust._refits.scores.assign(kept=[name in kept for name in NAMES])
    union = replace(robust, _refits=replace(robust._refits, scores=scores)).effects("untreated")
    by_effect = pd.concat([robust.fits[name].effects("untreated") for name in kept]).groupby(level=0)
    assert list(union.index) == ["output", "frontier", "inefficiency", "efficiency", "noise"]  # the last is of regimes
    union = union.drop("noise")
    assert union["lower"].tolist() == pytest.approx(by_effect["lower"].min()[union.index].tolist())
    assert union["upper"].tolist() == pytest.approx(by_effect["upper"].max()[union.index].tolist())
    with pytest.raises(sfa.Error, match="Did you mean 'treated'"):
        robust.effects("treat")


def test_the_central_estimate_weights_the_sound_models_by_their_scores_and_adds_up(robust):
    scores = robust._refits.scores.assign(
        elpd=np.log([1, 3, 50, 50, 4, 50]), kept=[1, 1, 0, 1, 1, 1], converged=[1, 1, 1, 0, 1, 1]
    ).astype({"kept": bool, "converged": bool})
    trials = {name: trial._replace(checks=robustness.Checks((), True)) for name, trial in robust._refits.trials.items()}
    trials["combined"] = trials["combined"]._replace(checks=AT_BOUNDARY)
    weighted = replace(robust, _refits=replace(robust._refits, scores=scores, trials=trials))
    weights = np.array([1, 3, 0, 0, 4, 0]) / 8
    np.testing.assert_allclose(weighted.models()["weight"], weights)
    central = weighted.effects("treated")["mean"]
    assert central["output"] == pytest.approx(weights @ robust.summary()["output_treated"])
    assert central["output"] == pytest.approx(central[["frontier", "inefficiency", "noise"]].sum())


def with_results(robust, effect, results, kept=NAMES, checks=None):
    """The refits, had each found 0.5 ± 0.1 for everything, but for some models' `results` on one effect."""
    trials = {}
    for name, trial in robust._refits.trials.items():
        estimates = trial.estimates.assign(mean=0.5, lower=0.4, upper=0.6)
        estimates.loc[("all", effect), :] = results.get(name, (0.5, 0.4, 0.6))
        trials[name] = trial._replace(estimates=estimates, checks=(checks or {}).get(name, robustness.Checks((), True)))
    flags = np.isin(NAMES, kept)
    scores = robust._refits.scores.assign(kept=flags, difference=np.where(flags, 0, -20), reliable=True, converged=True)
    return replace(robust._refits, trials=trials, scores=scores)


OPEN = (0.1, -0.2, 0.4)
AT_BOUNDARY = robustness.Checks((of_checks.CORRELATION_NEAR_ONE.warning("rho_v is near its boundary."),), True)


def of_kind(refits, kind):
    return [finding for finding in findings_from(refits) if finding.kind == kind]


@pytest.mark.parametrize(
    ("effect", "results", "models", "about"),
    [
        ("efficiency", dict.fromkeys(["monotone", "combined"], OPEN), ["monotone"], "split"),
        ("frontier", {"combined": OPEN}, ["combined"], "split"),
        ("frontier", {"heavy": OPEN, "regimes": OPEN}, ["heavy", "regimes"], "split"),
        ("output", {"exponential": (-0.1, -0.2, -0.05)}, ["exponential"], "output"),
    ],
)
def test_a_sign_that_another_kept_model_unsettles_is_a_warning_on_that_number(robust, effect, results, models, about):
    findings = findings_from(with_results(robust, effect, results))
    (warning,) = [finding for finding in findings if finding.severity == "warning"]
    assert (warning.kind, warning.about) == ("depends_on_assumptions", (about,))
    assert warning.values["models"] == models and warning.values["signs_only"]
    assert [name for name, sign in warning.values["signs"].items() if sign != 1] == list(results)
    for finding in findings:
        assert finding.values["ranges"][effect] == [-0.2, 0.6]
        assert finding.values["ranges"]["mean_efficiency"] == [0.4, 0.6]


@pytest.mark.parametrize(
    ("effect", "results", "kept", "sign"),
    [
        ("efficiency", {}, NAMES, 1),
        ("efficiency", {"monotone": OPEN}, ["paper", "heavy"], 1),
        ("output", dict.fromkeys(NAMES, OPEN), NAMES, 0),
    ],
)
def test_kept_models_that_agree_give_only_notes(robust, effect, results, kept, sign):
    findings = findings_from(with_results(robust, effect, results, kept))
    assert {finding.severity for finding in findings} == {"note"} and findings[0].values["kept"] == kept
    signs = [finding.values.get("signs", {}) for finding in findings if finding.kind == "models_agree"]
    assert [of_finding[effect] for of_finding in signs if effect in of_finding] == [sign]


@pytest.mark.parametrize(
    ("effect", "results", "models"),
    [
        ("output", dict.fromkeys(NAMES[:-1], OPEN), ["combined"]),
        ("mean_efficiency", {"exponential": (0.6, 0.5, 0.7)}, ["exponential"]),
    ],
)
def test_a_difference_that_undoes_no_claim_of_the_fit_is_a_note(robust, effect, results, models):
    (finding,) = of_kind(with_results(robust, effect, results), "depends_on_assumptions")
    assert (finding.severity, finding.values["quantity"], finding.values["models"]) == (
        "note",
        effect,
        models,
    )


def test_a_rejected_fit_is_a_doubt_about_more_than_signs(robust):
    (finding,) = of_kind(with_results(robust, "output", {}, ["regimes"]), "model_rejected")
    assert (finding.severity, finding.values["best"], finding.values["gap"]) == ("warning", "regimes", 20)
    assert not finding.values["signs_only"]


@pytest.mark.parametrize(
    ("results", "said"),
    [
        ({}, "(0.40 to 0.60), and is positive in every kept model."),
        (dict.fromkeys(NAMES, OPEN), "0.10 (-0.20 to 0.40), which cannot be told from zero."),
        ({"combined": OPEN}, "(-0.20 to 0.60). It is clearly positive in five of the six kept models."),
        ({"heavy": (-0.2, -0.3, -0.1)}, "(-0.30 to 0.60). Its sign depends on the model."),
        ({"heavy": (0.2, 0.0004, 0.4)}, "(0.0004 to 0.6000), and is positive"),
    ],
)
def test_the_verdict_says_of_a_sign_only_what_the_intervals_show(robust, results, said):
    verdict = verdict_of(with_results(robust, "efficiency", results))
    assert said in verdict[verdict.index("The effect on efficiency") :]


def test_the_verdict_is_short_even_when_everything_goes_wrong(robust):
    model = model_of(robust.fits["paper"].model.replace(endogeneity="none", priors=None))
    refits = with_results(robust, "output", {"combined": OPEN}, NAMES[1:], {"combined": AT_BOUNDARY})
    long_title = {str(number): "period effects in every equation" for number in range(4)}
    trials = {name: trial._replace(changes=long_title) for name, trial in refits.trials.items()}
    trials["paper"] = refits.trials["paper"]._replace(fit=replace(refits.fit, model=model))
    verdict = verdict_of(
        replace(refits, trials=trials, scores=refits.scores.assign(converged=False), failed={"a": "b"})
    )
    assert len(verdict.split()) <= 120 and "boundary" in verdict and "reject the baseline" in verdict


@pytest.mark.parametrize(("result", "ends"), [(OPEN, [[0.4, 0.6]]), ((0.5, 0.45, 0.55), [])])
def test_a_refit_at_a_boundary_shows_its_warning_and_sets_no_end_in_silence(robust, result, ends):
    refits = with_results(robust, "efficiency", {"combined": result}, checks={"combined": AT_BOUNDARY})
    warnings = of_kind(refits, "range_at_boundary")
    assert [finding.values["ranges_without"]["efficiency"] for finding in warnings] == ends
    assert ("boundary" in verdict_of(refits)) == bool(ends)
    assert "rho_v is near its boundary" in " ".join(repr(replace(robust, _refits=refits)).split())


@pytest.mark.parametrize(
    ("failing", "kind", "said"),
    [
        ([], "models_fit", "Every kept model passes"),
        (NAMES[1:], "models_fit", "One of the kept models passes"),
        (NAMES, "no_model_fits", "No kept model passes"),
    ],
)
def test_it_says_which_kept_models_pass_the_predictive_check(robust, failing, kind, said):
    refits = with_results(robust, "output", {}, checks=dict.fromkeys(failing, robustness.Checks((), False)))
    table = replace(robust, _refits=refits).models()
    assert list(table.index[table["predictive_check"] == "fails"]) == failing
    assert of_kind(refits, kind) and said in verdict_of(refits)


def test_a_kept_models_check_is_the_one_that_its_own_findings_report(robust):
    for name, result in robust.models().query("kept")["predictive_check"].items():
        assert (result == "fails") == ("predictive_misfit" in kinds(robust.fits[name]))


def test_a_prior_that_a_refit_dropped_is_named(robust):
    causes = {finding.values["cause"]: finding for finding in of_kind(robust._refits, "refits_incomplete")}
    assert causes["prior_dropped"].values["models"] == ["monotone", "combined"]


@pytest.mark.parametrize(("setting", "held"), [("noise", ["rho_u"]), ("none", ["rho_u", "rho_v"])])
def test_an_assumed_exogeneity_is_said_to_be_untested(robust, setting, held):
    refits, model = robust._refits, model_of(robust.fits["paper"].model.replace(endogeneity=setting, priors=None))
    own = refits.trials["paper"]._replace(fit=replace(refits.fit, model=model))
    (finding,) = of_kind(replace(refits, trials=refits.trials | {"paper": own}), "selection_untested")
    assert finding.severity == "warning" and finding.values["correlations"] == held
    assert Option("endogeneity", "both") in finding.remedy.parts and not of_kind(refits, "selection_untested")


def test_the_range_is_printed_and_exported_with_the_fits_findings(post, robust, tmp_path):
    assert not post.convergence.ok  # its chains are short
    said = post.convergence.findings[0].fact[:40]
    assert said in " ".join(repr(robust).split())
    for table in (robust.effects(), robust.summary()):
        sfa.export_table(table, tmp_path / "range.md")
        assert said in (tmp_path / "range.md").read_text("utf-8")


def test_an_estimate_says_that_it_needs_a_posterior(post):
    with pytest.raises(AttributeError, match=r"robustness needs a posterior.*sample\(\)"):
        post.model.fit_map().robustness()


def test_the_verdict_replaces_the_note_on_untested_assumptions_and_is_saved(post, robust, tmp_path):
    assert "untested_assumptions" in kinds(anew(post)) and "untested_assumptions" not in kinds(post)
    post.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert loaded.findings == post.findings
    ranges = next(finding.values["ranges"] for finding in loaded.findings if "ranges" in finding.values)
    assert ranges["output"] == pytest.approx(robust.effects().loc["output", ["lower", "upper"]].tolist())


def test_a_loaded_fit_needs_no_refit(post, robust, tmp_path, monkeypatch):
    post.save(tmp_path / "fit.nc")
    monkeypatch.setattr(search, "sample", None)
    loaded = sfa.load(tmp_path / "fit.nc")
    again = loaded.robustness()
    assert again.verdict == robust.verdict and repr(again) == repr(robust)
    for table in ("summary", "effects", "models"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(robust, table)())
    for name in ("monotone", "regimes"):
        pd.testing.assert_frame_equal(again.fits[name].summary(), robust.fits[name].summary())
        assert repr(again.fits[name].model.priors) == repr(robust.fits[name].model.priors)
    pd.testing.assert_frame_equal(sfa.journal_table(loaded), sfa.journal_table(post))
    narrower = loaded.robustness(prob=0.5).effects().loc["output"]
    assert again.effects().loc["output", "lower"] < narrower["lower"] < narrower["upper"]


def test_a_refit_that_fails_is_told_and_one_that_has_not_converged_stays_in_the_range(post, robust, monkeypatch):
    def refit(model, **options):
        if model.design.specification.tails == "heavy":
            raise RuntimeError("a library changed")
        return anew(robust.fits["regimes"])._fit

    monkeypatch.delenv("BAYES_SFA_STRICT")
    monkeypatch.setitem(ESS_LIMITS, "serious", 10_000)  # so that no fit converges, whatever its draws
    monkeypatch.setattr(search, "sample", refit)
    for name in ("exponential", "monotone"):
        monkeypatch.setattr(type(EXTENSIONS[name]), "turn", None)
    with pytest.warns(sfa.FitWarning, match="a library changed"):
        found = anew(post).robustness(progressbar=False)
    causes = {finding.values["cause"]: finding for finding in of_kind(found._refits, "refits_incomplete")}
    assert (causes["failed"].severity, causes["failed"].values["models"]) == ("warning", ["heavy-tailed noise"])
    assert causes["not_converged"].values["models"] == list(found.fits) == ["paper", "regimes"]


def test_the_plot_has_each_models_interval(robust):
    panels = robust.plot(Figure().subplots()).child_axes
    ends = sorted(tuple(line[:, 0]) for lines in panels[3].collections for line in lines.get_segments())
    assert ends == sorted(map(tuple, robust.summary()[["efficiency_lower", "efficiency_upper"]].to_numpy()))
    assert [label.get_text() for label in panels[0].get_yticklabels()][:2] == ["Baseline", "Exponential inefficiency"]


@pytest.fixture
def calls(robust, monkeypatch, tmp_path):
    """The options of each run of the check, which gives the refits that are already made. Documents are left blank."""
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "bayes_sfa.report.checked_fit.refit_all", lambda *_, **given: calls.append(given) or robust._refits
    )
    monkeypatch.setattr("bayes_sfa.report.render.html._image", lambda figure: "")
    monkeypatch.setattr("bayes_sfa.report.plots.figures.overview", lambda fit, caveats, path: path.write_text("plot"))
    for writer in ("write_tables", "write_journal"):
        monkeypatch.setattr(f"bayes_sfa.cli.exports.{writer}", lambda source, path: path.write_text("tables"))
    return calls


@pytest.mark.parametrize(
    ("most", "wanted", "said"),
    [(120, None, ""), (119, True, ""), (119, None, "only on request, with robustness=True"), (120, False, "left out")],
)
def test_the_report_leads_with_it_unless_it_is_skipped(post, calls, monkeypatch, tmp_path, most, wanted, said):
    monkeypatch.setattr("bayes_sfa.report.checked_fit.MOST_ROBUSTNESS_ROWS", most)
    fit = anew(post)
    fit.report("report.html", sensitivity=False, robustness=wanted)
    page, ran = (tmp_path / "report.html").read_text("utf-8"), not said
    assert len(calls) == ran and said in page and ("untested_assumptions" in kinds(fit)) != ran
    assert ("<dl>\n<div><dt>Robustness" in page) == ('id="part-1">\n<h2>Robustness' in page) == ran


def test_the_report_takes_this_fits_result_and_no_others(post, robust, calls):
    fit = anew(post)
    fit.report("report.html", sensitivity=False, robustness=robust)
    assert not calls and "untested_assumptions" not in kinds(fit)
    for wrong in (robust, "yes"):
        with pytest.raises(sfa.Error, match="robustness="):
            robust.fits["heavy"].report("report.html", robustness=wrong)


@pytest.mark.slow
def test_the_command_leads_with_it_and_leaves_no_stale_table(post, robust, calls, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sfa.Frontier, "sample", lambda *_, **__: anew(post))
    farms().to_csv("farms.csv", index=False)
    command = ["fit", "farms.csv", "--formula", "y ~ x", "--out", "out", "--overwrite", "--quiet", "--no-sensitivity"]
    assert main([*command, "--jobs", "2"]) == 0
    assert capsys.readouterr().out.startswith("Robustness") and [given["n_jobs"] for given in calls] == [2]
    written = pd.read_csv("out/robustness.csv", index_col="model").drop(columns="simulated")
    pd.testing.assert_frame_equal(written, robust.summary())
    assert "untested_assumptions" not in kinds(sfa.load("out/fit.nc"))
    assert main([*command, "--no-robustness"]) == 0
    assert len(calls) == 1 and not (tmp_path / "out" / "robustness.csv").exists()
    assert main([*command, "--method", "mle", "--robustness"]) == 1
    assert "needs a fit by --method nuts" in capsys.readouterr().err


@pytest.mark.slow
def test_it_gives_the_same_on_two_processes():
    post = sfa.Frontier("y ~ x + d", farms(60)).sample(**SHORT)
    pd.testing.assert_frame_equal(*(post.robustness(n_jobs=jobs, progressbar=False).summary() for jobs in (1, 2)))
