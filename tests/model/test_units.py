"""Sums, scores and averages follow the units' weights."""

from dataclasses import replace

import numpy as np
import pytest
from known_truth import FORMULAS, TRUTH, survey

import bayes_sfa as sfa
from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.design.units import Units


def test_a_weight_of_three_is_three_copies_of_the_row():
    data = survey(400)
    counts = np.random.default_rng(0).integers(1, 4, len(data))
    copied = sfa.Frontier(data=data.loc[data.index.repeat(counts)], **FORMULAS)._model
    weighted = sfa.Frontier(data=data, **FORMULAS)._model
    weighted = replace(weighted, arrays=replace(weighted.arrays, units=Units(counts.astype(float))))
    theta, gradient = copied.layout.vector(TRUTH), np.empty(len(TRUTH))
    assert weighted.arrays.loglik(theta) == pytest.approx(copied.arrays.loglik(theta, gradient))
    np.testing.assert_allclose(weighted.arrays.scores(theta).sum(axis=1), gradient)
    one, other = (
        effect_table(Point.solve(each, "mle", 3, "hessian", None), "treated", "region", 0.95)
        for each in (weighted, copied)
    )
    np.testing.assert_allclose(one[["mean", "sd"]], other[["mean", "sd"]], rtol=1e-3)
