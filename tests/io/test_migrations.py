"""Files of every released format open in every release. The numbers are those that the writing release reported.

Each posterior was written under PyMC 6 and each estimate under PyMC 5, so each stack opens a file of the other's. The
files of each later format are the earlier ones, opened and saved again by write_current_format.py. Format 3 added those
of saved_fits.py.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import saved_fits
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.io.records import read_record, write_record
from bayes_sfa.model import extensions
from bayes_sfa.model.parameters import PARAMETERS

FOLDER = TESTS / "format_1"


@pytest.fixture(scope="module", params=sorted(path.name for path in TESTS.glob("format_?")))
def folder(request):
    return TESTS / request.param


@pytest.fixture(scope="module")
def posterior(folder):
    return sfa.load(folder / "posterior.nc")


def test_a_posterior_has_its_draws_and_its_priors(posterior):
    means = posterior.summary()["mean"]
    assert means[["beta[program]", "sigma_u", "rho_u"]].tolist() == pytest.approx(
        [0.454133, 0.639862, 0.094377], abs=1e-6
    )
    assert posterior.model.priors.log_density(posterior._fit.theta[0, 0]) == pytest.approx(-24.50192594)
    assert posterior.model.priors.stated["median_efficiency"] == 0.7
    assert posterior.model.simulated
    assert posterior.model.dropped.tolist() == ["007"]
    assert posterior.efficiency().index[:2].tolist() == ["001", "002"]


def test_todays_design_gives_the_likelihood_that_was_stored_with_those_draws(posterior):
    found = sfa.loglik(**posterior.model._model.arrays.rows(posterior._fit.theta))
    np.testing.assert_allclose(found, posterior.idata["log_likelihood"]["outcome"], atol=1e-7)


def test_an_estimate_has_its_estimates_and_its_clustered_errors(folder):
    fit = sfa.load(folder / "estimate.nc")
    assert fit.loglik == pytest.approx(-134.2574105)
    assert fit.params["beta[program]"] == pytest.approx(0.4378957)
    assert fit.std_errors["beta[program]"] == pytest.approx(0.08978, rel=1e-3)


def test_a_model_file_of_format_1_describes_the_model_that_was_saved(posterior):
    described = read_model_file(FOLDER / "model.toml")
    with pytest.warns(sfa.DataWarning) as caught:
        model = described.build()
    assert [warning.message.finding.kind for warning in caught] == ["dropped_rows"]
    assert (model.labels, model.priors.stated) == (posterior.model.labels, posterior.model.priors.stated)
    assert all(posterior.settings[name] == value for name, value in described.fit.items() if name != "method")
    pd.testing.assert_frame_equal(model.data, posterior.model.data, check_dtype=False, check_index_type=False)


def answers(fit):
    return fit.summary().sort_index(), fit.model.priors.table().sort_index(), fit.effects()


@pytest.mark.parametrize("name", ["posterior.nc", "estimate.nc"])
def test_a_file_opens_when_the_table_has_gained_a_parameter_and_changed_its_order(name, monkeypatch):
    expected = answers(sfa.load(FOLDER / name))
    *blocks, sigma_u, sigma_v, rho_u, rho_v = PARAMETERS
    held = replace(rho_v, name="rho_v_treated", treated_only=True, estimated=lambda _: False, present=lambda _: False)
    monkeypatch.setattr(extensions, "PARAMETERS", [*blocks, rho_v, sigma_v, held, rho_u, sigma_u])
    fit = sfa.load(FOLDER / name)
    assert fit.model.labels[-1] == "sigma_u"
    for found, table in zip(answers(fit), expected, strict=True):
        pd.testing.assert_frame_equal(found, table, rtol=1e-4)


def test_a_file_opens_whose_coefficients_are_in_another_order(tmp_path):
    manifest, groups = read_record(TESTS / "format_2" / "posterior.nc", lambda *contents: contents)
    joint = manifest["priors"]["joint"]
    manifest["labels"] = manifest["labels"][::-1]
    joint |= {key: values[::-1] for key, values in joint.items()}
    backwards = {f"{block}_term": slice(None, None, -1) for block in ("beta", "delta", "gamma")}
    write_record(
        tmp_path / "fit.nc", manifest, {k: x.isel(backwards, missing_dims="ignore") for k, x in groups.items()}
    )
    for found, table in zip(*map(answers, map(sfa.load, [tmp_path / "fit.nc", FOLDER / "posterior.nc"])), strict=True):
        pd.testing.assert_frame_equal(found, table)


def test_an_older_posterior_gains_arvizs_name_for_the_tree_depth_flag(posterior):
    statistics = posterior.idata["sample_stats"]
    np.testing.assert_array_equal(statistics["reached_max_treedepth"], statistics["maxdepth_reached"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*saved_fits.POSTERIORS, *saved_fits.ESTIMATES])
def test_a_fit_of_a_later_kind_gives_the_answers_that_it_gave_before_it_was_saved(name, monkeypatch):
    monkeypatch.setattr("bayes_sfa.report.checked_fit.refit_all", lambda *_, **__: pytest.fail("It sampled again."))
    paths = sorted(TESTS.glob(f"format_?/{name}.nc"))
    recorded = json.loads(paths[0].with_suffix(".json").read_text())
    for path in paths:
        fit = sfa.load(path)
        assert "simulated data" in repr(fit) and "incomplete" not in {finding.kind for finding in fit.findings}
        found = saved_fits.answers(name, fit)
        assert found.keys() == recorded.keys()
        for question, expected in recorded.items():
            assert found[question] == pytest.approx(expected, rel=1e-5, abs=1e-8, nan_ok=True), question
