"""The paper's Monte Carlo study, its tables and its command."""

import json
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import PAPER

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.studies import monte_carlo
from bayes_sfa.studies.monte_carlo import run_study

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.FitWarning")
SMALL = {"schemes": [2], "sizes": [250], "replications": 8, "progressbar": False}
COMMAND = ["study", "--schemes", "2", "--sizes", "250", "--quiet", "--out"]


@pytest.fixture(scope="module")
def study():
    return run_study(**SMALL)


@pytest.fixture(scope="module")
def refits(study):
    """Each replication again, through the public model: its sample and its fit."""
    seeds = study.fits().xs("full", level="estimator")["seed"]
    samples = [sfa.simulate_paper(250, 0.5, random_seed=int(seed)) for seed in seeds]
    return [(sample, sfa.Frontier(data=sample, **PAPER).fit_mle()) for sample in samples]


@pytest.mark.parametrize(("estimator", "endogeneity"), [("full", "both"), ("EX", "none"), ("KTS", "inefficiency")])
def test_each_estimator_is_the_public_fit_of_its_setting(study, refits, estimator, endogeneity):
    fit = refits[0][1].model.replace(endogeneity=endogeneity).fit_mle()
    row = study.fits().loc[2, 250, estimator, 0].dropna()
    assert row["loglik"] == pytest.approx(fit.loglik, abs=1e-6)
    assert {"rho_u", "rho_v"} & set(row.index) == {"rho_u", "rho_v"} & set(fit.params.index)
    np.testing.assert_allclose(row[fit.params.index].astype(float), fit.params, atol=1e-4)


def test_the_tables_summarise_those_fits(study, refits):
    params = pd.DataFrame([fit.params for _, fit in refits])
    summary = study.summary().loc[2, 250, "full"]
    assert summary.loc["rho_v", "bias"] == pytest.approx(params["rho_v"].mean() - 0.5, abs=1e-4)
    assert summary.loc["sigma_v^2", "sd"] == pytest.approx((params["sigma_v"] ** 2).std(), abs=1e-4)
    assert summary.loc["sigma_u^2", "truth"] == pytest.approx(np.pi / (np.pi - 2))

    tests = study.tests().loc[2, 250]
    assert tests["at_zero"] == (params["rho_u"] == 0).mean()
    for method, critical in (("lr", 1.642), ("score", 2.706)):
        statistics = np.array([fit.test("rho_u", method=method).statistic for _, fit in refits])
        assert tests[f"{method}_10%"] == (statistics > critical).mean()

    scores = np.concatenate([fit.efficiency(given="residual")["mean"] for _, fit in refits])
    pooled = study.efficiency().loc[2, 250, "residual"]
    np.testing.assert_allclose(pooled["min":"max"], np.quantile(scores, [0, 0.25, 0.5, 0.75, 1]), atol=0.003)
    truth = np.concatenate([sample["true_efficiency"] for sample, _ in refits])
    assert pooled["rmse"] == pytest.approx(np.sqrt(np.mean((scores - truth) ** 2)), abs=1e-4)
    assert "8 simulated samples" in repr(study)


@pytest.mark.slow
def test_a_sample_does_not_depend_on_the_workers_or_on_the_rest_of_the_study(study):
    other = run_study(**SMALL | {"schemes": [3, 2], "replications": 2}, n_jobs=2)
    assert [other.records[2, 250, number] for number in (0, 1)] == [study.records[2, 250, number] for number in (0, 1)]


def test_a_failed_replication_is_counted_with_its_reason(monkeypatch, study):
    unlucky = study.records[2, 250, 1]["seed"]

    def simulate(n, rho_u, random_seed):
        if random_seed == unlucky:
            raise np.linalg.LinAlgError("singular")
        return sfa.simulate_paper(n, rho_u, random_seed=random_seed)

    monkeypatch.setattr(monte_carlo, "simulate_paper", simulate)
    damaged = run_study(**SMALL | {"replications": 3})
    counts = damaged.counts()
    assert (counts["failed"] == 1).all()
    assert (counts[["regular", "degenerate", "failed"]].sum(axis=1) == 3).all()
    assert damaged.fits().loc[(2, 250, "KTS", 1), "error"] == "LinAlgError: singular"
    kept = [study.records[2, 250, number]["fits"]["full"]["params"]["rho_v"] for number in (0, 2)]
    assert damaged.summary().loc[(2, 250, "full", "rho_v"), "bias"] == pytest.approx(np.mean(kept) - 0.5)


def test_the_command_writes_its_tables_extends_a_study_and_refuses_another_seed(tmp_path, capsys, study):
    for replications in ("2", "3"):
        assert main([*COMMAND, str(tmp_path), "--replications", replications]) == 0
    written = pd.read_csv(tmp_path / "fits.csv")
    np.testing.assert_allclose(written["loglik"], study.fits()["loglik"][:9], rtol=1e-12)
    assert len((tmp_path / "replications.jsonl").read_text().splitlines()) == 4
    assert main([*COMMAND, str(tmp_path), "--seed", "5"]) != 0
    assert "random_seed is 0 there and 5 here" in capsys.readouterr().err


@pytest.mark.parametrize("wrong", [["--schemes", "4"], ["--sizes", "5"], ["--replications", "0"], ["--jobs", "0"]])
def test_a_wrong_option_leaves_no_folder(tmp_path, wrong):
    assert main([*COMMAND, str(tmp_path / "study"), *wrong]) != 0
    assert not (tmp_path / "study").exists()


def test_the_command_does_not_replace_tables_that_are_not_its_own(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    assert main([*COMMAND, str(tmp_path), "--replications", "2"]) != 0
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_result_of_an_unbroken_one(tmp_path):
    def arguments(name):
        return [*COMMAND, str(tmp_path / name), "--replications", "30"]

    checkpoint = tmp_path / "killed" / "replications.jsonl"
    program = "import sys; from bayes_sfa.cli import main; sys.exit(main(sys.argv[1:]))"
    with subprocess.Popen([sys.executable, "-c", program, *arguments("killed")]) as process:
        while process.poll() is None and not (checkpoint.exists() and checkpoint.read_bytes().count(b"\n") > 5):
            time.sleep(0.01)
        process.kill()
    finished = checkpoint.read_bytes().rpartition(b"\n")[0]
    assert 5 <= finished.count(b"\n") < 30
    assert main(arguments("killed")) == main(arguments("unbroken")) == 0
    assert checkpoint.read_bytes().startswith(finished)
    for name in ("replications.jsonl", "summary.csv"):
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "unbroken" / name).read_bytes()


def test_the_studys_tests_of_rho_u_are_those_that_a_user_gets():
    study = run_study(schemes=[2], sizes=[250], replications=2, progressbar=False)
    for record in study.records.values():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = sfa.Frontier(data=sfa.simulate_paper(250, 0.5, random_seed=record["seed"]), **PAPER).fit_mle()
        for method in ("lr", "score"):
            assert record["tests"][method]["statistic"] == pytest.approx(fit.test("rho_u", method=method).statistic)


def test_a_checkpoint_whose_score_tests_left_out_the_arms_is_brought_up_to_date(tmp_path):
    options = {"schemes": [2], "sizes": [100], "replications": 2, "progressbar": False, "checkpoint": tmp_path / "c"}
    expected = run_study(**options).records
    header, *lines = map(json.loads, (tmp_path / "c").read_text().splitlines())
    for line in lines:
        del line["record"]["arms"]
        line["record"]["tests"]["score"]["statistic"] = -1.0
    (tmp_path / "c").write_text("".join(json.dumps(line) + "\n" for line in (header, *lines)))
    assert run_study(**options).records == expected
