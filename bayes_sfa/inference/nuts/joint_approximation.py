"""One Gaussian approximation of all the random intercepts, for levels of groups that compete for the same rows.

The data fix the sum of a village's intercept and its round's far better than either. Approximated one level at a time,
the two would form a narrow ridge. So the whole likelihood is taken as exp(k'u - u'Λu / 2), where Λ is sparse. With the
prior's precision P, the intercepts have the precision Q = Λ + P, and its factors give each group's distribution given
the groups before it, with those after it integrated out. That is again a prior times a Gaussian likelihood, whose k
is linear in the earlier intercepts, and so `transforms.intercepts` can use it at any scales.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayes_sfa.inference.nuts.transforms.intercepts import coarsest_first
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.random_effects import RandomEffect
from bayes_sfa.model.total import Program, total_loglik
from bayes_sfa.numerics.types import Codes, Floats

_STEP = 0.02  # of a finite difference, in standard deviations of the residuals or of the probit's error
_NEGLIGIBLE = 1e-3  # a partial correlation that is not worth its cost in every gradient


def are_entangled(arrays: Arrays) -> bool:
    """Whether any unit's likelihood holds the intercepts of more than one group."""
    effects, units = arrays.random_effects, arrays.units
    return len(effects) > 1 or any(not units.are_within(effect.codes(units)) for effect in effects)


class Joint(NamedTuple):
    """The approximation. Vectors and matrices are laid out as the intercepts of a state are."""

    mean: Floats
    #: Each group's Λ₁₁, Λ₁₂ and Λ₂₂, with the later groups integrated out.
    information: Floats
    #: Each group's precision given the earlier ones, as a block-diagonal matrix; and the slopes of its k in them.
    precision: Any
    coupling: Any
    #: The factors of Q, in the order `eliminated`.
    factors: Any
    eliminated: Codes

    def shift(self, change: Floats) -> Floats:
        """How far the mean moves when the whole likelihood's k does, along the last axis."""
        moved = np.empty(change.shape)
        moved[..., self.eliminated] = self.factors.solve(change[..., self.eliminated].T).T
        return moved

    def linear_for(self, mean: Floats) -> Floats:
        """The groups' own k, at earlier intercepts of zero, that give this mean."""
        return np.asarray(((self.precision - self.coupling) @ mean.T).T)


def fit_joint(arrays: Arrays, states: Floats, gradients: Floats) -> Joint:
    """Match the log-likelihood's mean slope and curvature over some `states`, at which it has these `gradients`."""
    effects, size = arrays.random_effects, arrays.layout.size
    residual_sd = float(np.std(arrays.rows(states[0])["residual"]))
    likelihood = _information(arrays.sampling_program, states, residual_sd)[size:, size:]
    prior = prior_precision(effects, states[0, :size])
    linear = gradients[:, size:].mean(axis=0) + likelihood @ states[:, size:].mean(axis=0)

    places = np.arange(states.shape[1]) - size
    eliminated = np.concatenate([places[effect.span] for effect in coarsest_first(effects)])[::-1]
    ordered = (likelihood + prior)[eliminated][:, eliminated].tocsc()
    factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    # The first of each group's places stands for the group.
    groups = np.concatenate([places[effect.span][:: effect.shape[1]].repeat(effect.shape[1]) for effect in effects])
    # U has each intercept's row of Q once those eliminated before it are gone. This puts back its own group's other.
    back = np.argsort(eliminated)
    rows = (_entries(factors.L, groups[eliminated], same=True) @ factors.U).tocsr()[back][:, back]

    precision, coupling = _entries(rows, groups, same=True), -_entries(rows, groups, same=False).tocoo()
    roots = np.sqrt(precision.diagonal())
    coupling.data[abs(coupling.data) < _NEGLIGIBLE * roots[coupling.row] * roots[coupling.col]] = 0.0
    coupling.eliminate_zeros()
    joint = Joint(linear, _packed(effects, precision - prior), precision, coupling.tocsr(), factors, eliminated)
    return joint._replace(mean=joint.shift(linear))


def prior_precision(effects: Sequence[RandomEffect], theta: Floats) -> Any:
    """The inverse of the intercepts' covariance."""
    blocks = []
    for effect in effects:
        groups, width = effect.shape
        inverse_root = effect.to_normals(theta, np.eye(width))
        blocks.append(sparse.kron(sparse.identity(groups), inverse_root @ inverse_root.T))
    return sparse.csr_array(sparse.block_diag(blocks))


def _entries(matrix: Any, groups: Codes, *, same: bool) -> Any:
    """A matrix's entries within groups, or those between them."""
    entries = matrix.tocoo()
    kept = (groups[entries.row] == groups[entries.col]) == same
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=matrix.shape)


def _packed(effects: Sequence[RandomEffect], blocks: Any) -> Floats:
    """Each group's Λ₁₁, Λ₁₂ and Λ₂₂, from a block-diagonal matrix. The last two are zero for a lone intercept."""
    diagonal, beside = blocks.diagonal().clip(0), blocks.diagonal(1)
    parts = []
    for effect in effects:
        first = np.arange(effect.span.start, effect.span.stop, effect.shape[1]) - effects[0].start
        part = np.zeros((len(first), 3))
        part[:, 0] = diagonal[first]
        if effect.shape[1] == 2:
            part[:, 2] = diagonal[first + 1]
            most = np.sqrt(part[:, 0] * part[:, 2])  # which only rounding could pass
            part[:, 1] = beside[first].clip(-most, most)
        parts.append(part)
    return np.vstack(parts)


def _information(program: Program, states: Floats, residual_sd: float) -> Any:
    """Λ, as a sparse matrix as large as a state.

    Each row gets an intercept of its own in the frontier, and each unit one in the probit. Units are independent, so
    one finite difference gives a column of every unit's Hessian in those, however the groups are crossed.
    """
    rows, size = len(program.outcome), states.shape[1]
    firsts = np.ones(rows) if program.marks is None else program.marks[0]
    starts, unit = np.flatnonzero(firsts), np.cumsum(firsts).astype(np.intp) - 1
    position = np.arange(rows) - starts[unit]
    width = position.max() + 2  # the probit's comes last
    of_rows, of_units = unit * width + position, unit * width + width - 1
    probed = program._replace(
        frontier_intercepts=np.vstack([program.frontier_intercepts, size + of_rows]),
        index_intercepts=np.vstack([program.index_intercepts, size + of_units]),
    )

    def slopes(probe: Floats) -> Floats:
        total, gradient = np.zeros(len(starts) * width), np.empty(size + len(starts) * width)
        for state in states:
            total_loglik(probed, np.concatenate([state, np.tile(probe, len(starts))]), gradient)
            total += np.nan_to_num(gradient[size:], posinf=0, neginf=0)
        return total.reshape(-1, width) / len(states)

    steps = _STEP * np.append(np.full(width - 1, residual_sd), 1.0)
    at_centre = slopes(np.zeros(width))
    # In units of the steps, so that the outcome's own units do not matter.
    curvatures = np.stack([(at_centre - slopes(probe)) * steps for probe in np.diag(steps)], axis=1)
    eigenvalues, axes = np.linalg.eigh((curvatures + curvatures.mT) / 2)
    curvatures = axes * eigenvalues.clip(0)[:, None] @ axes.mT / np.outer(steps, steps)
    by_unit = sparse.bsr_array((curvatures, np.arange(len(starts)), np.arange(len(starts) + 1)))

    probes = [
        np.tile(of_rows, len(program.frontier_intercepts)),
        np.tile(of_units[starts], len(program.index_intercepts)),
    ]
    places = [program.frontier_intercepts.ravel(), program.index_intercepts[:, starts].ravel()]
    entries = np.concatenate(probes), np.concatenate(places).astype(np.intp)
    incidence = sparse.csr_array((np.ones(len(entries[0])), entries), shape=(by_unit.shape[0], size))
    return (incidence.T @ by_unit.tocsr() @ incidence).tocsr()
