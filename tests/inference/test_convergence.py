"""One rule grades every run, and one ladder retries it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_sfa.inference.convergence import convergence, convergence_of
from bayes_sfa.inference.ladder import LADDER, Attempt, Run, Settings, run_with_retries


def judged(r_hat=1.002, ess=2000, divergences=0, **options):
    table = pd.DataFrame({"r_hat": [r_hat, r_hat - 0.001], "ess_bulk": [ess, 3000]}, ["sigma_u", "sigma_v"])
    return convergence({"diverging": np.arange(1000) < divergences}, table, **options)


@pytest.mark.parametrize(
    ("run", "kind", "severity", "measures"),
    [
        ({"r_hat": 1.013}, "sampler_imprecise", "note", ["r_hat"]),
        ({"r_hat": 1.03}, "sampler_imprecise", "warning", ["r_hat"]),
        ({"r_hat": np.nan}, "sampler_imprecise", "warning", ["r_hat"]),
        ({"r_hat": 1.013, "ess": 300}, "sampler_imprecise", "warning", ["r_hat", "ess"]),
        ({"divergences": 1}, "sampler_imprecise", "warning", ["divergences"]),
        ({"divergences": 11, "thinning": 3}, "sampler_imprecise", "warning", ["divergences"]),
        ({"divergences": 11}, "sampler_not_converged", "serious", ["divergences"]),
        ({"r_hat": 1.06}, "sampler_not_converged", "serious", ["r_hat"]),
        ({"ess": 90, "divergences": 1}, "sampler_not_converged", "serious", ["divergences", "ess"]),
        ({"ess": np.nan}, "sampler_not_converged", "serious", ["ess"]),
    ],
)
def test_a_run_has_one_finding_as_grave_as_its_worst_measure(run, kind, severity, measures):
    verdict = judged(**run)
    (finding,) = verdict.findings
    assert (finding.kind, finding.severity, finding.values["measures"]) == (kind, severity, measures)
    assert finding.values["divergences"] == verdict.divergences == run.get("divergences", 0)
    assert (verdict.ok, verdict.usable) == (severity == "note", severity != "serious")


def test_a_sound_run_has_no_finding_unless_it_fits_far_worse_than_the_mode():
    assert judged(shortfall=3.0).findings == ()
    (finding,) = judged(shortfall=500.0).findings
    assert (finding.kind, finding.severity, finding.values) == ("draws_fit_poorly", "serious", {"shortfall": 500.0})


def test_named_draws_of_any_shape_are_judged_and_a_constant_does_no_harm():
    rng = np.random.default_rng(0)
    variables = {"slopes": rng.normal(size=(4, 1000, 2, 3)), "held": np.zeros((4, 1000))}
    assert convergence_of(variables, {}).findings == ()
    assert convergence_of({}, {}).findings == ()
    variables["scale"] = rng.normal(size=(4, 1000)) + np.arange(4)[:, None]
    (finding,) = convergence_of(variables, {}).findings
    assert finding.kind == "sampler_not_converged" and "disagree on scale" in finding.fact


def attempts_made(first_run, *, draws=1000, chains=4, target_accept=None, quick=False, always=False):
    """The attempts that are made when the first run, or every run, has some fault."""
    made = []

    def run(attempt, is_retry):
        assert is_retry == bool(made)
        fault = first_run if always or not made else {}
        made.append(attempt)
        theta = np.random.default_rng(0).normal(size=(chains, draws, 1))
        theta[0] *= fault.get("first_chain_wider", 1)
        theta = np.repeat(theta, fault.get("repeated", 1), axis=1)[:, :draws]
        diverging = np.arange(chains * draws).reshape(chains, draws) < fault.get("divergences", 0)
        return Run(theta, xr.Dataset({"diverging": (("chain", "draw"), diverging)}), attempt)

    result = run_with_retries(run, LADDER, Settings(draws, 300, chains, 0, target_accept, quick))
    assert result.attempt == made[-1]
    return made


@pytest.mark.parametrize("fault", [{"divergences": 1}, {"repeated": 6}, {"first_chain_wider": 1.6}])
def test_a_fit_is_retried_for_a_slight_fault_and_a_quick_refit_is_not(fault):
    assert attempts_made(fault) == list(LADDER[:2])
    assert attempts_made(fault, always=True) == list(LADDER)
    assert attempts_made(fault, quick=True) == [LADDER[0]]


def test_a_sound_run_is_not_retried_even_if_it_is_short_or_has_one_chain():
    assert attempts_made({}) == attempts_made({}, draws=50) == attempts_made({}, draws=4000, chains=1) == [LADDER[0]]


def test_a_stated_target_accept_runs_once_but_an_unusable_quick_refit_runs_twice():
    unusable = {"divergences": 500}
    assert attempts_made(unusable, target_accept=0.8) == [Attempt(0.8, 1)]
    assert attempts_made(unusable, target_accept=0.93, quick=True, always=True) == [Attempt(0.93, 1), Attempt(0.95, 3)]


def test_a_quick_refit_that_only_mixes_slowly_runs_longer_with_the_same_steps():
    assert attempts_made({"repeated": 200}, quick=True) == [LADDER[0], Attempt(LADDER[0].target_accept, 3)]
