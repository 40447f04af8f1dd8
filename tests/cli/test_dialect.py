"""The command line names its own options, never Python's arguments or calls, and leaves users' text as it is."""

import shlex
import tomllib

import pytest

from bayes_sfa import cli
from bayes_sfa.findings import Finding
from bayes_sfa.messages import Call, Either, Message, Option, RowLabels

FIT = cli._parse(["fit", "a.csv"]).dialect
SIMULATE = cli._parse(["simulate", "--out", "a.csv"]).dialect


@pytest.mark.parametrize(
    ("code", "values"),
    [
        (Call("fit_mle", starts=50), {"method": "mle", "starts": 50}),
        (Call("model.fit_mle", cluster="farm no."), {"method": "mle", "cluster": "farm no."}),
        (Call("sample"), {"method": "nuts"}),
        (Call("with_cov", "sandwich"), {"method": "mle", "cov": "sandwich"}),
        (Call("intervals"), {"intervals": "profile"}),
        (Call("intervals", "score"), {"intervals": "score"}),
        (Call("robustness"), {"robustness": True}),
        (Call("elasticities", ["a", "b c"], logged=True), {"inputs": ["a", "b c"], "logged": True}),
        (Option("target_accept", 0.995), {"target_accept": 0.995}),
        (Option("treated", ["early adopter", 2, ...]), {"treated": ["early adopter", "2"]}),
        (Option("missing_values", [-8, -9.5]), {"missing_values": ["-8", "-9.5"]}),
        (Option("missing_values", ["don't know", "$0"]), {"missing_values": ["don't know", "$0"]}),
        (Option("sheet", "-old"), {"sheet": "-old"}),
        (Option("decimal", ","), {"decimal": ","}),
        (Option("delimiter", "\t"), {"delimiter": "tab"}),
        (Option("groups", "village"), {"groups": "village"}),
        (Option("regimes", True), {"regimes": True}),
        (Option("robustness", False), {"robustness": False}),
        (Option("labels", False), {"labels": False}),
        (Option("inefficiency_mean", "a + b"), {"inefficiency_mean": "a + b"}),
        (Option("random_seed", 3), {"random_seed": 3}),
        (Option("n_jobs", -1), {"jobs": -1}),
        (Option("treatment", "d ~ log(x) + `a b`"), {"treatment": "d ~ log(x) + `a b`"}),
    ],
    ids=str,
)
def test_a_suggestion_typed_at_a_shell_means_what_the_python_meant(code, values):
    args = vars(cli._parse(["fit", "a.csv", *shlex.split(FIT(code))]))
    assert {name: args[name] for name in values} == values


def test_a_shell_would_expand_nothing_in_a_suggestion():
    assert FIT(Option("text", ["$HOME", "`id`", "a b"])) == """--text '$HOME' '`id`' "a b\""""


@pytest.mark.parametrize(
    "code",
    [
        Option("kind", "profit"),
        Option("prob", 0.9),
        Option("labels", True),
        Option("regimes", "yes"),
        Call("fit_mle", seed_of_starts=1),
        Call("predict"),
    ],
    ids=str,
)
def test_what_no_option_can_say_stays_as_python_writes_it(code):
    assert FIT(code) == str(code)


def test_plain_text_is_never_reworded():
    text = "The column noise=high is constant, and so is sample() in runs/draws=5/a.csv. Try more "
    assert FIT(Message(text, Option("draws"), Either(" in Python.", "."))) == f"{text}--draws."


def test_a_prior_is_written_as_a_model_file_takes_it():
    prior = Call("sfa.Prior", "Normal", mu=0, sigma=1)
    table = {"family": "Normal", "mu": 0, "sigma": 1}
    assert tomllib.loads(f"beta = {FIT(prior)}") == {"beta": table}
    written = FIT(Option("priors", {"beta[x]": prior, "rho_u_zero": 0.5})).removesuffix(" in the model file")
    assert tomllib.loads(written) == {"priors": {"beta[x]": table, "rho_u_zero": 0.5}}


def test_another_commands_option_is_said_to_be_one():
    message = Message("Set ", Option("sheet"), " or ", Option("random_seed", 1), ", not --draws.")
    assert "(Give --sheet to bayes-sfa fit" in SIMULATE.with_hints(message)
    assert FIT.with_hints(message) == "Set --sheet or --seed 1, not --draws."


def test_row_numbers_are_explained_where_the_data_of_a_message_say_that_it_has_them():
    rows = "2 rows (first: 0, 4)"
    finding = Finding(rows, values={"first_rows": [0, 4]})
    assert "Rows count from 0" in FIT.with_hints(Message(RowLabels(rows)))
    assert "Rows count from 0" in FIT.with_hints(finding.message, finding)
    assert FIT.with_hints(Message(rows)) == rows
    assert FIT.with_hints(Message(rows), Finding(rows, values={"first_rows": ["007"]})) == rows


def test_a_sentence_for_python_alone_leaves_no_trace():
    assert FIT(Finding("A fact.", remedy=Message(Either("See model.dropped.", ""))).message) == "A fact."
