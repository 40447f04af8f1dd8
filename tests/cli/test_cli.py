"""The command line fits, describes and simulates, says what is wrong in one message, and loses no result."""

import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from evaluations import rounds
from samples import MODELS, PAPER, TESTS, simulated_farms
from shortcuts import blank_documents, blank_figures_and_word, blank_page_figures

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.cli.fit import FILES
from bayes_sfa.cli.model_file import read_model_file

FORMULAS = [f"--{argument}={text}" for argument, text in PAPER.items()]
COMMAND = [sys.executable, "-m", "bayes_sfa"]
MODEL_FILE = """\
format = 1
title = "Simulated farms"
notes = ["A note.\\u001b[2J"]
[data]
path = "farms.csv"
index = "farm"
[model]
formula = "y ~ x1 + x2 + d"
treatment = "d ~ x1 + x2 + w1 + w2"
[priors]
"beta[d]" = {family = "Normal", mu = 0, sigma = 1}
rho_u_zero = 0.25
[fit]
draws = 50
tune = 60
target_accept = 0.9
"""


@pytest.fixture
def farms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = simulated_farms(200).assign(farm=[f"{i:03}" for i in range(200, 0, -1)])
    frame.to_csv("farms.csv", index=False)
    Path("model.toml").write_text(MODEL_FILE)
    return frame


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        found = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert found == status, err
        if status == 1:
            assert [line for line in err.splitlines() if line.startswith("error: ")] == err.splitlines()[-1:]
            assert "fault of bayes-sfa" not in err
        return " ".join((err if status else out + err).split())

    return run


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


@pytest.mark.parametrize("command", [[], ["fit"]])
def test_help_imports_no_numerical_library(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *command, "--help"], capture_output=True, text=True
    )
    assert done.stdout.startswith("usage: bayes-sfa")
    assert "argparse" in done.stderr
    assert "numpy" not in done.stderr


def test_a_model_file_is_sampled_printed_and_written(farms, run, monkeypatch):
    blank_figures_and_word(monkeypatch)
    out = run("fit", "model.toml", "--out", "a/b", "--chains", 2, "--seed", 3, "--no-sensitivity", "--no-robustness")
    for words in (
        "A note.?[2J",
        "beta[d]",
        "P(rho_u = 0)",
        "Effects of d",
        "efficiency by group",
        "Convergence",
        "warning: ",
    ):
        assert words in out
    assert sorted(contents("a/b")) == sorted(FILES)
    post, scores = sfa.load("a/b/fit.nc"), pd.read_csv("a/b/efficiency.csv", dtype={"farm": str})
    assert (post.settings["draws"], post.settings["random_seed"], post.model.priors.rho_u_zero) == (50, 3, 0.25)
    assert scores["farm"].tolist() == farms["farm"].tolist()
    np.testing.assert_allclose(scores["mean"], post.efficiency()["mean"])
    assert "Simulated farms" in Path("a/b/report.html").read_text("utf-8")


def test_an_untidy_data_file_gives_the_estimates_of_the_library_and_feeds_the_other_commands(farms, run, monkeypatch):
    blank_figures_and_word(monkeypatch)
    untidy = farms.assign(d=farms["d"] + 1, w1=farms["w1"].mask(farms.index == 5, -999))
    untidy.to_csv("untidy.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    out = run(
        "fit", "untidy.csv", *FORMULAS, "--treated", 2, "--missing-values", -999, "--method", "mle", "--out", "out"
    )
    assert "warning: Dropped 1 of 200 rows" in out
    expected = sfa.Frontier(data=farms.drop(index=5), **PAPER).fit_mle().params
    np.testing.assert_allclose(pd.read_csv("out/estimates.csv")["estimate"], expected, atol=1e-6)

    assert "already exists" in run("report", "out", status=1)
    run("report", "out/fit.nc", "--out", "tables.md")
    assert "x1:d" in Path("tables.md").read_text("utf-8")
    run("simulate", "out/fit.nc", "--seed", 1, "--out", "one.csv")
    run("simulate", "out/fit.nc", "--seed", 1, "--out", "two.csv", "--params", "out/estimates.csv")
    one = pd.read_csv("one.csv")
    pd.testing.assert_frame_equal(one, pd.read_csv("two.csv"))
    assert one["simulated"].all()
    assert abs(np.corrcoef(one["true_efficiency"], farms["true_te"].drop(index=5))[0, 1]) < 0.3


def test_an_earlier_result_is_refused_before_the_fit_and_replaced_only_when_asked(farms, run, monkeypatch):
    blank_documents(monkeypatch)
    Path("out").mkdir()
    Path("out/efficiency.csv").write_text("earlier")
    Path("out/mine.txt").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(sfa.Frontier, "sample", None)
        assert "--overwrite" in run("fit", "model.toml", "--out", "out", status=1)
    run("fit", "model.toml", "--out", "out", "--method", "map", "--overwrite")
    assert sorted(contents("out")) == sorted([*FILES, "mine.txt"])
    assert len(pd.read_csv("out/efficiency.csv")) == 200


@pytest.mark.parametrize("failure, status", [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 1)])
def test_a_failure_while_writing_keeps_the_earlier_result_or_else_the_new_fit(farms, run, monkeypatch, failure, status):
    def fail(fit, caveats, path):
        path.write_text("half")
        raise failure

    blank_documents(monkeypatch)
    monkeypatch.setattr("bayes_sfa.report.plots.figures.overview", fail)
    arguments = ("fit", "farms.csv", "--out", "out", "--method", "mle", "--overwrite", "--formula")
    assert ".partial" not in run(*arguments, "y ~ x1", status=status)
    earlier = contents("out")
    assert list(earlier) == ["fit.nc"]
    run(*arguments, "y ~ x2", status=status)
    assert contents("out") == earlier
    assert "beta[x1]" in sfa.load("out/fit.nc").params


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_signal_during_sampling_stops_the_command_and_writes_nothing(farms):
    arguments = [*COMMAND, "fit", "model.toml", "--out", "out", "--draws", "100000"]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if "draws/s" in line and "?" not in line)
            process.send_signal(signal.SIGTERM)
            rest = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert not Path("out").exists()


def test_ctrl_c_during_the_fit_stops_the_command_and_writes_nothing(farms, run, monkeypatch):
    monkeypatch.setattr(sfa.Frontier, "sample", lambda *_, **__: signal.default_int_handler(signal.SIGINT, None))
    assert "interrupted" in run("fit", "model.toml", "--out", "out", status=130)
    assert not Path("out").exists()


def test_the_workers_reach_the_sensitivity_analysis(tmp_path, run, monkeypatch):
    def refuse(self, **options):
        raise sfa.Error(f"given {options}")

    monkeypatch.setattr(sfa.Posterior, "prior_sensitivity", refuse)
    blank_page_figures(monkeypatch)
    saved, address = TESTS / "format_1" / "posterior.nc", "tcp://127.0.0.1:1"
    out = run("report", saved, "--out", tmp_path, "--jobs", 2, "--scheduler", address, "--no-robustness")
    assert f"'n_jobs': 2, 'scheduler': '{address}'" in out
    assert list(contents(tmp_path)) == ["report.html"]


@pytest.mark.slow
def test_the_demo_fits_the_rice_farms_and_says_what_it_assumes(tmp_path, run, rice):
    short = ["--draws=50", "--tune=75", "--chains=2", "--target-accept=0.8", "--no-robustness", "--no-sensitivity"]
    out = run("fit", MODELS / "rice_farms.toml", "--out", tmp_path, "--quiet", *short)
    for words in ("1,026 rows", "171 groups (id)", "illustrative"):
        assert words in out
    assert "pooled" not in out and "could not be" not in out
    assert pd.read_csv(tmp_path / "group_effects.csv", index_col="id")["rows"].tolist() == [6] * 171
    rows, farms = (pd.read_csv(tmp_path / f"{name}.csv")["mean"] for name in ("efficiency", "producer_efficiency"))
    np.testing.assert_allclose(farms, rows.groupby(rice["id"].to_numpy()).mean())


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_model_file_passes_its_check(run, path):
    assert "The model can be fitted" in run("check", path)


def test_check_describes_a_data_file_alone_and_a_model_from_another_folder(farms, run, monkeypatch):
    assert "farms.csv: 200 rows" in run("check", "farms.csv")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    out = run("check", "../model.toml", "--endogeneity", "noise")
    assert "Normal(mu=0, sigma=1) stated" in out
    assert "rho_u" not in out


def test_check_finds_a_misspelt_cluster_before_the_fit(farms, run):
    Path("model.toml").write_text(MODEL_FILE + 'method = "mle"\ncluster = "W2"\n')
    assert "Did you mean 'w2'" in run("check", "model.toml", status=1)


def test_missing_codes_joined_by_commas_are_refused_rather_than_ignored(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["check", "farms.csv", "--missing-values=-99,-88"])
    assert "with spaces: -99 -88" in capsys.readouterr().err


def test_what_reading_the_file_finds_is_a_finding_of_the_saved_fit_and_names_options(farms, run, monkeypatch):
    blank_documents(monkeypatch)
    lines = Path("farms.csv").read_text().splitlines()
    lines.insert(1, ",".join(["unit"] * farms.shape[1]))
    Path("farms.csv").write_text("\n".join(lines) + "\n")
    out = run("fit", "farms.csv", "--formula", "y ~ x1", "--method", "mle", "--out", "out")
    page = Path("out/report.html").read_text("utf-8")
    assert (out.count("--header 2"), page.count("--header 2")) == (2, 1)  # a warning at once, and a caveat at the end
    assert "header=" not in out + page
    fit = sfa.load("out/fit.nc")
    (finding,) = [finding for finding in fit.findings if finding.kind == "second_heading"]
    assert finding.values["lines"] == [2]
    assert "header=2" in finding.text and " ".join(repr(fit).split()).count("header=2") == 1


def test_other_data_replace_an_examples_data_and_its_claims(farms, run):
    assert "simulated" in run("check", MODELS / "paper_scheme_2.toml")
    out = run("check", MODELS / "paper_scheme_2.toml", "--data", "farms.csv")
    assert "200 rows" in out
    assert "simulated" not in out


def test_init_writes_a_file_that_runs_whatever_the_columns_are_called(farms, run):
    names = {"x1": 'área "ha"', "x2": "a\n[fit]", "y": "yield"}
    np.exp(farms[["x1", "x2", "y"]]).rename(columns=names).to_excel("my farms.xlsx", index=False)
    run("init", "my farms.xlsx", "--out", "models/m.toml")
    assert read_model_file(Path("models/m.toml")).model["formula"].startswith('log(yield) ~ log(`área "ha"`)')
    assert "only a guess" in run("check", "models/m.toml")
    run("init", "farms.csv", *FORMULAS, "--treated", 1, "--index", "farm")
    described = read_model_file(Path("farms.toml"))
    assert (described.model, described.notes) == (PAPER | {"treated": ["1"]}, ())
    assert described.build()._model.design.index[0] == "200"
    assert "already exists" in run("init", "farms.csv", status=1)


def test_simulate_repeats_the_librarys_sample_and_labels_it(farms, run):
    run("simulate", "paper", "--n", 120, "--rho-u", 0.95, "--seed", 4, "--out", "paper.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv("paper.csv"), sfa.simulate_paper(120, 0.95, random_seed=4), check_dtype=False
    )
    assert "simulated" in run("check", "paper.csv", *FORMULAS)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("format = 1", "", "must state its format"),
        ("format = 1", "format = 2\nnew_key = 1", "format 2, and this release"),
        ("title", "titel", "'titel' before the first table is not known. Did you mean 'title'?"),
        ("index", "indx", "'indx' in [data] is not known"),
        ("treatment =", "treatmnt =", "Did you mean 'treatment'?"),
        ("draws = 50", "draw = 50", "'draw' in [fit]"),
        ("draws = 50", 'draws = "50"', "draws in [fit] must be a whole number"),
        ("draws = 50", 'method = "gibbs"', "gibbs"),
        ("rho_u_zero", "rho_zero", "Did you mean 'rho_u_zero'?"),
        ("sigma = 1", "sd = 1", "In the prior for 'beta[d]'"),
        ('family = "Normal", ', "", "has no family"),
        ('"beta[d]" =', "beta[d] =", "not valid TOML"),
        ('formula = "y ~ x1 + x2 + d"', "", "has no formula"),
        ("x2 + d", "open('ran', 'w')", "the function open is not allowed"),
        ("farms.csv", "absent.csv", "absent.csv"),
        ('index = "farm"', 'index = "frm"', "Did you mean 'farm'?"),
        ('index = "farm"', 'simulate = "paper"', "exactly one of"),
        ('index = "farm"', "n = 5", "n does not apply"),
        ('path = "farms.csv"', 'rdataset = "../../evil"', "must be a package and a data set"),
        ('path = "farms.csv"', 'rdataset = "plm/Rice"', "no data set plm/Rice"),
        ('path = "farms.csv"', 'simulate = "paper"\nn = 100000000000', "past the limit"),
        ("draws = 50", "a" + ".a" * 50_000 + " = 1", "nested too deeply"),
        ("draws = 50", "a = " + "[" * 50_000, "nested too deeply"),
        ("draws = 50", "#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_model_file_gets_one_message(farms, run, old, new, message):
    Path("model.toml").write_text(MODEL_FILE.replace(old, new))
    assert message in run("fit", "model.toml", "--out", "out", status=1)
    assert sorted(contents(".")) == ["farms.csv", "model.toml"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["fit", "farms.csv"], "needs --formula"),
        (["fit", "absent.toml"], "no such file"),
        (["fit", "model.toml", "--out", "farms.csv"], "not a folder"),
        (["fit", "model.toml", "--draws", "0"], "--draws 0 must"),
        (["fit", "model.toml", "--jobs", "0"], "--jobs 0 must"),
        (["fit", "farms.csv", "--formula", "log(y) ~ x1"], "Rows count from 0"),
        (["check", "farms.csv", "--formula", "y ~ x1", "--treatment", "farm ~ w1"], " --treated"),
        (["report", "farms.csv"], "not a fit saved by bayes_sfa"),
        (["simulate", "papr", "--out", "a.csv"], "Did you mean 'paper'?"),
        (["simulate", "model.toml", "--out", "a.csv"], "--params"),
        (["simulate", "--out", "farms.csv"], "already exists"),
    ],
)
def test_a_mistaken_command_gets_one_message(farms, run, arguments, message):
    assert message in run(*arguments, status=1)


@pytest.mark.parametrize("period", [["--period", "year"], []])
def test_init_puts_the_periods_in_each_formula_that_holds_the_treatment(farms, run, period):
    rounds(40)[["y", "x", "d", "farm", "year"]].to_csv("rounds.csv", index=False)
    run("init", "rounds.csv", "--treatment", "d ~ 1", "--panel", "farm", *period)
    text = Path("rounds.toml").read_text("utf-8")
    model = tomllib.loads(text.replace("# inefficiency =", "inefficiency =").replace("# period =", "period ="))["model"]
    assert model["formula"] == "y ~ x + d + C(year)"
    assert (model["inefficiency"], model["period"]) == ("d + education + C(year)", "year")
