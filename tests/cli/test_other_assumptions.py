"""The other laws, dependence, tails and regimes, as keys of a model file and as options."""

from pathlib import Path

import pandas as pd
import pytest
from samples import variant

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.cli.options import resolve
from bayes_sfa.design.arguments import ARGUMENTS as DECLARED

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

DATA, CASE = variant("all")
OTHER = {"law": "truncated_normal", "inefficiency_mean": "x2", "dependence": "monotone", "tails": "heavy"}
ARGUMENTS = CASE["model"] | OTHER
FLAGS = {f"--{key.replace('_', '-')}": value for key, value in ARGUMENTS.items()}
OPTIONS = [flag if value is True else f"{flag}={value}" for flag, value in FLAGS.items()]
PARAMS = CASE["params"] | {"mu[Intercept]": 0.2, "mu[x2]": 0.1}
PRIORS = """[priors]
"mu[x2]" = {family = "Normal", mu = 0, sigma = 0.2}
rho_u = {family = "Uniform", lower = -1, upper = 0}
outlier_share = {family = "Uniform", lower = 0, upper = 0.2}
outlier_scale = {family = "Uniform", lower = 2, upper = 6}
sigma_v_treated = {family = "HalfNormal", sigma = 1}
rho_v_treated = {family = "Uniform", lower = -1, upper = 1}
"""


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("farms.csv", index=False)
    assert cli.main(["init", "farms.csv", *OPTIONS]) == 0
    return Path("farms.toml")


def described(*arguments):
    return resolve(cli._parse(["check", *arguments]))


def test_every_argument_of_the_model_is_a_key_an_option_and_a_line_of_a_new_model_file(model_file):
    assert set(DECLARED) <= set(vars(cli._parse(["fit", "farms.csv"])))
    assert all(f"{key} = " in model_file.read_text() for key in DECLARED)
    assert read_model_file(model_file).model == described("farms.csv", *OPTIONS).model == ARGUMENTS


def test_an_option_switches_off_what_the_model_file_has():
    changed = described("farms.toml", "--no-regimes", "--tails", "normal").model
    assert changed == ARGUMENTS | {"regimes": False, "tails": "normal"}


def test_the_new_parameters_take_priors(model_file):
    model_file.write_text(model_file.read_text().replace("[priors]\n", PRIORS))
    table = read_model_file(model_file).build().priors.table().query("source == 'stated'")
    assert set(table.index) == {line.split(" = ")[0].strip('"') for line in PRIORS.splitlines()[1:]}
    assert table["prior"]["rho_u"] == "Uniform(lower=-1, upper=0)"


def test_simulate_takes_their_parameters():
    pd.Series(PARAMS, name="value").rename_axis("label").to_csv("values.csv")
    assert cli.main(["simulate", "farms.toml", "--params", "values.csv", "--seed", "1", "--out", "new.csv"]) == 0
    expected = sfa.Frontier(data=DATA, **ARGUMENTS).simulate(PARAMS, random_seed=1)
    columns = ["y", "d", "true_efficiency"]
    pd.testing.assert_frame_equal(pd.read_csv("new.csv")[columns], expected[columns])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["farms.toml", "--law", "exponential"], "--inefficiency-mean is the location of a truncated normal, so it"),
        (["farms.csv", "--formula", "y ~ x1", "--law", "truncated"], "--law truncated is not known"),
        (["farms.csv", "--formula", "y ~ x1", "--regimes"], "--regimes gives the treated their own noise, so it needs"),
        (["farms.csv", "--formula", "y ~ x1", "--dependence", "monotone"], "--dependence monotone ties"),
        (["farms.csv", "--inefficiency-mean", "x2"], "--inefficiency-mean needs the frontier too"),
    ],
)
def test_assumptions_that_do_not_go_together_are_explained_in_options(arguments, message, capsys):
    assert cli.main(["check", *arguments]) == 1
    assert message in " ".join(capsys.readouterr().err.split())


def test_regimes_in_quotes_is_refused(model_file):
    model_file.write_text(model_file.read_text().replace("regimes = true", 'regimes = "false"'))
    with pytest.raises(sfa.Error, match=r"regimes in \[model\] must be true or false"):
        read_model_file(model_file)
