"""Row order, row labels, units and column names change no conclusion."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.design.formula.parsing import quote

quick = settings(derandomize=True, max_examples=8, deadline=None, database=None)
methods = pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
COLUMNS = ["output", "land", "x2", "z1", "w1", "w2", "d", "region"]


def build(data, names=COLUMNS):
    output, land, x2, z1, w1, w2, d, region = map(quote, names)
    return sfa.Frontier(
        f"log({output}) ~ log({land}) * {d} + {x2} + {region}",
        data,
        inefficiency=f"{z1} + {d}",
        treatment=f"{d} ~ log({land}) + {x2} + {z1} + {w1} + {w2}",
    )


@pytest.fixture(scope="module")
def farms():
    frame = simulated_farms(600, rho_u=0.8)
    return frame.assign(output=np.exp(frame["y"]), land=np.exp(frame["x1"]), region=np.resize(list("nse"), 600))[
        COLUMNS
    ]


@pytest.fixture(scope="module")
def fits(farms):
    return {method: getattr(build(farms), method)() for method in ("fit_mle", "fit_map")}


def assert_same_conclusions(fit, reference, order=slice(None)):
    assert fit.loglik == pytest.approx(reference.loglik, abs=1e-3)
    np.testing.assert_allclose(
        fit.params[["sigma_v", "rho_u", "rho_v"]], reference.params[["sigma_v", "rho_u", "rho_v"]], atol=1e-3
    )
    np.testing.assert_allclose(fit.efficiency(), reference.efficiency().iloc[order], atol=1e-3)


@methods
@quick
@given(seed=st.integers(0, 2**32), labels=st.lists(st.text(max_size=3) | st.integers(), min_size=1, max_size=5))
def test_shuffled_rows_with_duplicate_labels_keep_their_scores(farms, fits, method, seed, labels):
    order = np.random.default_rng(seed).permutation(len(farms))
    data = farms.iloc[order].set_axis(pd.Index((labels * len(farms))[: len(farms)]))
    fit = getattr(build(data), method)()
    assert_same_conclusions(fit, fits[method], order)
    assert fit.efficiency().index.equals(data.index)
    pd.testing.assert_series_equal(fit.params, fits[method].params, atol=1e-3)


@methods
@quick
@given(powers=st.lists(st.floats(-8, 8), min_size=5, max_size=5), origin=st.floats(-2000, 2000))
def test_units_and_origins_change_no_score_and_no_t_ratio(farms, fits, method, powers, origin):
    data = farms.assign(z1=farms["z1"] + origin / 10, w1=farms["w1"] + origin)
    data[COLUMNS[:5]] *= 10 ** np.array(powers)
    fit, slopes = (
        getattr(build(data), method)(),
        ["beta[x2]", "beta[log(land):d]", "delta[d]", "delta[z1]", "gamma[w1]"],
    )
    assert_same_conclusions(fit, fits[method])
    found, expected = ((each.params / each.std_errors)[slopes] for each in (fit, fits[method]))
    np.testing.assert_allclose(found, expected, atol=0.01)


@methods
@quick
@given(
    names=st.lists(st.text("ab é`'\"[]():~+$<%\\", min_size=1, max_size=6), min_size=8, max_size=8, unique=True),
    levels=st.permutations("nse"),
)
def test_column_names_and_the_reference_level_change_no_score(farms, fits, method, names, levels):
    data = farms.assign(region=pd.Categorical(farms["region"], levels)).set_axis(names, axis=1)
    assert_same_conclusions(getattr(build(data.iloc[:, ::-1], names), method)(), fits[method])


@pytest.mark.slow
def test_order_units_and_names_together_move_the_posterior_only_by_monte_carlo_error(farms):
    names = ["yield", "área (m²)", "in", "1", "$w$", "w 2", "a:b", "<b>"]
    changed = farms.assign(output=farms["output"] * 1e3, land=farms["land"] * 1e4, z1=(farms["z1"] + 40) / 1e5)
    models = build(farms), build(changed.sample(frac=1, random_state=0).set_axis(names, axis=1), names)
    first, second = (model.sample(random_seed=seed, progressbar=False) for seed, model in enumerate(models))
    # Each mean has at least 400 effective draws, so a difference has a standard error under 0.071 sd.
    for table in (
        lambda post: post.effects(),
        lambda post: post.summary().tail(3),
        lambda post: post.efficiency().sort_index(),
    ):
        assert ((table(first)["mean"] - table(second)["mean"]).abs() < 0.25 * table(first)["sd"]).all()
    one, other = first.rho_u_zero(), second.rho_u_zero()
    assert abs(one.probability - other.probability) < 4 * np.hypot(one.mcse, other.mcse)
