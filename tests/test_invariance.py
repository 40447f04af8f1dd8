"""Row order, row labels, units and column names change no conclusion."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa.design.data.columns import quote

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


@methods
@quick
@given(
    seed=st.integers(0, 2**32),
    labels=st.lists(st.text(max_size=3) | st.integers(), min_size=1, max_size=5),
    powers=st.lists(st.floats(-8, 8), min_size=5, max_size=5),
    origin=st.floats(-2000, 2000),
    names=st.lists(st.text("ab é`'\"[]():~+$<%\\", min_size=1, max_size=6), min_size=8, max_size=8, unique=True),
    levels=st.permutations("nse"),
)
def test_order_labels_units_and_names_change_no_score_and_no_t_ratio(
    farms, fits, method, seed, labels, powers, origin, names, levels
):
    """All are changed at once. When it fails, Hypothesis undoes the changes that do not matter."""
    data = farms.assign(
        z1=farms["z1"] + origin / 10, w1=farms["w1"] + origin, region=pd.Categorical(farms["region"], levels)
    )
    data[COLUMNS[:5]] *= 10 ** np.array(powers)
    order = np.random.default_rng(seed).permutation(len(farms))
    data = data.iloc[order].set_axis(pd.Index((labels * len(farms))[: len(farms)])).set_axis(names, axis=1)
    fit, reference = getattr(build(data.iloc[:, ::-1], names), method)(), fits[method]

    assert fit.loglik == pytest.approx(reference.loglik, abs=1e-3)
    scalars = ["sigma_v", "rho_u", "rho_v"]
    np.testing.assert_allclose(fit.params[scalars], reference.params[scalars], atol=1e-3)
    scores = fit.efficiency()
    assert scores.index.equals(data.index)
    np.testing.assert_allclose(scores, reference.efficiency().iloc[order], atol=1e-3)
    # The labels differ, so the coefficients that no origin or reference level moves are picked by position.
    slopes = ~reference.params.index.str.contains(r"Intercept|region|beta\[d\]|sigma_u")
    ratios = [(one.params / one.std_errors).to_numpy()[slopes] for one in (fit, reference)]
    np.testing.assert_allclose(*ratios, atol=0.01)


@pytest.mark.slow
def test_order_units_and_names_together_move_the_posterior_only_by_monte_carlo_error(farms):
    names = ["yield", "área (m²)", "in", "1", "$w$", "w 2", "a:b", "<b>"]
    changed = farms.assign(output=farms["output"] * 1e3, land=farms["land"] * 1e4, z1=(farms["z1"] + 40) / 1e5)
    models = build(farms), build(changed.sample(frac=1, random_state=0).set_axis(names, axis=1), names)
    first, second = (model.sample(400, random_seed=seed, progressbar=False) for seed, model in enumerate(models))
    assert min(first.convergence.min_ess_bulk, second.convergence.min_ess_bulk) >= 400
    # Each mean has at least 400 effective draws, so a difference has a standard error under 0.071 sd.
    for table in (
        lambda post: post.effects(),
        lambda post: post.summary().tail(3),
        lambda post: post.efficiency().sort_index(),
    ):
        assert ((table(first)["mean"] - table(second)["mean"]).abs() < 0.25 * table(first)["sd"]).all()
    one, other = first.rho_u_zero(), second.rho_u_zero()
    assert abs(one.probability - other.probability) < 4 * np.hypot(one.mcse, other.mcse)
