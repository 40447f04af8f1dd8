"""A producer's likelihood, split into a between part for its mean row and a within part for the deviations.

Row t has the residual e = sigma_unit T + v - U, with noise of precision w = 1 / sigma_v². With W = Σ w, the weighted
mean of e + U is normal with the scale s = √(sigma_unit² + 1 / W) and the correlation rho_v sigma_unit / s. That is the
noise of one row of `quadrature.integrand`. The deviations from the mean say nothing of T, and add the factor

    √(Π w / W) (2π)^(-(n - 1) / 2) exp(-Q / 2),        Q = Σ w (e + U - mean)²

to that row's integrand. Each lane here holds one producer.

`load_means` sets up the mean rows. Then `exact` or `ranks` takes the integral, and leaves three things: its log in
``shift``, the integrand's sums, and in ``out`` each row's partials through Q and the mean. The partial in w is held in
the place of sigma_v. `finish` turns all this into the log-likelihood and its partials.
"""

import math

import numpy as np

from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.kernel import INDEX, RESIDUAL, RHO_U, RHO_V, SIGMA_U, SIGMA_V, TREATED, partial_place
from bayes_sfa.numerics.producers.table import FIRST, SIGMA_UNIT
from bayes_sfa.numerics.quadrature.integrand import fill_partials, set_row
from bayes_sfa.numerics.scratch import WIDTH, Work, pad
from bayes_sfa.numerics.special import LOG_ROOT_2PI, log
from bayes_sfa.numerics.types import Codes, Floats


@compiled
def starts_of(args: Floats) -> Codes:
    """Where each producer's rows start, and then where the last one's end."""
    starts = np.empty(args.shape[1] + 1, np.intp)
    count = 0
    for row in range(args.shape[1]):
        starts[count] = row
        count += args[FIRST, row] != 0 or row == 0
    starts[count] = args.shape[1]
    return starts[: count + 1]


@compiled
def precisions(args: Floats) -> Floats:
    """Each row's w, and the log of its root. w is NaN if the row's own arguments are out of range."""
    out = np.empty((2, args.shape[1]))
    noise, scale = args[SIGMA_V], args[SIGMA_U]
    w, logged = out[0], out[1]
    for row in range(len(w)):
        valid = (noise[row] > 1e-150) & (noise[row] < 1e150) & (scale[row] >= 0)
        w[row] = 1 / (noise[row] * noise[row]) if valid else math.nan
    for row in range(len(w)):
        logged[row] = -log(noise[row])
    return out


@compiled
def load_means(work: Work, lanes: Work, args: Floats, w: Floats, starts: Codes) -> int:
    """Put the mean rows of up to `WIDTH` producers in `work` and `lanes`, with W as ``weight``. Return their count."""
    b = work[0]
    count = min(WIDTH, len(starts) - 1)
    for i in range(count):
        first = starts[i]
        total = residual = scale = 0.0
        for row in range(np.uint64(first), np.uint64(starts[i + 1])):
            total += w[row]
            residual += w[row] * args[RESIDUAL, row]
            scale += w[row] * args[SIGMA_U, row]
        sigma_unit, rho_v = args[SIGMA_UNIT, first], args[RHO_V, first]
        inverse = 1 / total
        spread = math.sqrt(sigma_unit * sigma_unit + inverse) if (sigma_unit >= 0) & (abs(rho_v) < 1) else math.nan
        b.weight[i] = total
        b.args[RESIDUAL, i], b.args[SIGMA_U, i] = residual * inverse, scale * inverse
        b.args[SIGMA_V, i], b.args[RHO_V, i] = spread, rho_v * sigma_unit / spread
        for shared in (INDEX, TREATED, RHO_U):
            b.args[shared, i] = args[shared, first]
    pad(work, RHO_V + 1, count)
    for i in range(WIDTH):
        set_row(lanes, i, b.args, i)
    return count


@compiled
def finish(work: Work, lanes: Work, args: Floats, precision: Floats, starts: Codes, monotone: int, out: Floats) -> None:
    """Complete those producers' log-likelihoods and partials."""
    b, mean, w = work[0], lanes[0], precision[0]
    fill_partials(lanes, work)
    for i in range(WIDTH):
        b.total[i] = mean.shift[i] + log(mean.over_a[i] * mean.t_slope[i] / math.sqrt(b.weight[i])) + LOG_ROOT_2PI
    for i in range(min(WIDTH, len(starts) - 1)):
        first = starts[i]
        sigma_unit = args[SIGMA_UNIT, first]
        over, inverse = mean.t_slope[i], 1 / b.weight[i]  # 1 / s and 1 / W
        # The partials in the mean row's correlation, in s and in W.
        by_rho = b.out[RHO_V, i]
        by_spread = b.out[SIGMA_V, i] - by_rho * b.args[RHO_V, i] * over
        by_total = -(by_spread * over * inverse + 1) * inverse / 2
        value = b.total[i]
        for row in range(np.uint64(first), np.uint64(starts[i + 1])):
            value += precision[1, row] - LOG_ROOT_2PI
            out[SIGMA_V, row] = -(2 * w[row] * (out[SIGMA_V, row] + by_total) + 1) / args[SIGMA_V, row]
        out[0, first] = math.nan if math.isnan(mean.t_base[i]) else value
        out[partial_place(INDEX), first] = b.out[partial_place(INDEX), i]
        out[RHO_V, first] = by_rho * sigma_unit * over
        out[SIGMA_UNIT, first] = (by_rho * args[RHO_V, first] + by_spread * sigma_unit) * over
        out[RHO_U, first] = b.out[RHO_U, i] if monotone or args[RHO_U, first] != 0 else 0.0  # it is even in rho_u
