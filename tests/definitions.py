"""The laws as they are defined, integrated by brute force over S. It shares no code with the package."""

import numpy as np
from scipy import special, stats

_ROOTS, _WEIGHTS = special.roots_legendre(10)


def size(law, dependence, score, row):
    """U at the normal score S."""
    above = special.log_ndtr(-score) if dependence == "monotone" else np.log(2) + special.log_ndtr(-abs(score))
    if law == "exponential":
        return -row["sigma_u"] * above
    location = row["mu"] if law == "truncated_normal" else 0.0
    return location - row["sigma_u"] * special.ndtri_exp(above + special.log_ndtr(location / row["sigma_u"]))


def given_data(law, dependence, row, panels=3000):
    """Values of S, and the log of the joint density of each with the row's data, times its width."""

    def density(s, sigma_v):
        t = (row["residual"] + size(law, dependence, s, row)) / sigma_v
        r, rv = row["rho_u"], row["rho_v"]
        weights = np.linalg.solve([[1, r * rv], [r * rv, 1]], [r, rv])  # eta's regression on S and T
        chose = (row["index"] + weights[0] * s + weights[1] * t) / np.sqrt(1 - weights @ [r, rv])
        free = 1 - (r * rv) ** 2
        normal = -(s**2 + (t - r * rv * s) ** 2 / free) / 2 - np.log(2 * np.pi * sigma_v * np.sqrt(free))
        return normal + special.log_ndtr((2 * row["treated"] - 1) * chose)

    def mixed(s):
        ordinary, share = density(s, row["sigma_v"]), row.get("outlier_share", 0)
        if not share:
            return ordinary
        return np.logaddexp(
            np.log1p(-share) + ordinary, np.log(share) + density(s, row["sigma_v"] * row["outlier_scale"])
        )

    return _on_panels(mixed, panels)


def producer_given_data(law, dependence, rows, panels=600):
    """The same for the rows of one producer, from the joint normal law of their noise and eta given S."""
    r, rv, level = rows["rho_u"], rows["rho_v"], rows["sigma_unit"]
    loadings = np.full(len(rows["residual"]), level)
    covariance = np.outer(loadings, loadings) * (1 - (r * rv) ** 2) + np.diag(rows["sigma_v"] ** 2)
    with_eta = loadings * rv * (1 - r**2)
    slopes = np.linalg.solve(covariance, with_eta)

    def density(s):
        noise = rows["residual"] + size(law, dependence, s[:, None], rows) - level * r * rv * s[:, None]
        chose = (rows["index"] + r * s + noise @ slopes) / np.sqrt(1 - r**2 - slopes @ with_eta)
        normal = stats.norm.logpdf(s) + stats.multivariate_normal(cov=covariance).logpdf(noise)
        return normal + special.log_ndtr((2 * rows["treated"] - 1) * chose)

    return _on_panels(density, panels)


def four_components(law, dependence, rows, panels=24):
    """A producer with transient inefficiency, on a grid of S and T.

    Return the log of the joint density of each node with the data, times its area, and then each row's U and its
    x = v - sigma_transient |N| there. Those have the shape (nodes, rows).
    """
    r, rv = rows["rho_u"], rows["rho_v"]
    weights = np.linalg.solve([[1, r * rv], [r * rv, 1]], [r, rv])  # eta's regression on S and T
    total = np.hypot(rows["sigma_v"], rows["sigma_transient"])

    def on_grid(s, t):
        persistent = size(law, dependence, s[:, None], rows)[:, None]
        x = rows["residual"] + persistent - rows["sigma_unit"] * t[:, None]
        own = np.log(2 / total) - (x / total) ** 2 / 2 - np.log(2 * np.pi) / 2
        own += special.log_ndtr(-x * rows["sigma_transient"] / (rows["sigma_v"] * total))
        s, free = s[:, None], 1 - (r * rv) ** 2
        chose = (rows["index"] + weights[0] * s + weights[1] * t) / np.sqrt(1 - weights @ [r, rv])
        normal = -(s**2 + (t - r * rv * s) ** 2 / free) / 2 - np.log(2 * np.pi * np.sqrt(free))
        return own.sum(axis=-1) + normal + special.log_ndtr((2 * rows["treated"] - 1) * chose), persistent, x

    def rule(edges):
        widths = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + widths * (1 + _ROOTS)).ravel(), np.log(widths * _WEIGHTS).ravel()

    coarse = np.linspace(-15, 15, 5 * panels + 1)
    heights = on_grid(coarse, coarse)[0]
    step = coarse[1] - coarse[0]
    (s_low, s_high), (t_low, t_high) = (
        coarse[(heights > heights.max() - 30).any(axis=axis)][[0, -1]] + [-step, step] for axis in (1, 0)
    )
    near_zero = np.outer([-1, 1], 0.25 ** np.arange(8)).ravel()  # U has a kink there, and may be steep
    s, of_s = rule(np.unique(np.r_[np.linspace(s_low, s_high, panels), near_zero, 0].clip(s_low, s_high)))
    t, of_t = rule(np.linspace(t_low, t_high, panels // 2))
    masses, persistent, x = on_grid(s, t)
    by_node = (-1, x.shape[-1])
    return (
        (masses + of_s[:, None] + of_t).ravel(),
        np.broadcast_to(persistent, x.shape).reshape(by_node),
        x.reshape(by_node),
    )


def _on_panels(mixed, panels):
    grid = np.linspace(-120, 120, 24000)
    heights = mixed(grid)
    low, high = grid[heights > heights.max() - 50][[0, -1]] + [-0.02, 0.02]
    near_zero = np.outer([-1, 1], 0.7 ** np.arange(100)).ravel()  # U has a kink there, and may be steep
    edges = np.unique(np.r_[np.linspace(low, high, panels), near_zero].clip(low, high))
    widths = np.diff(edges)[:, None] / 2
    scores = (edges[:-1, None] + widths * (1 + _ROOTS)).ravel()
    return scores, mixed(scores) + np.log(widths * _WEIGHTS).ravel()


def random_rows(law, dependence, count, rng):
    """Rows from the ordinary to the absurd: narrow noise, correlations near 1, unlikely choices and gross outliers."""
    ratio = np.exp(rng.uniform(-3, 4.5, count))
    rows = {"sigma_v": np.exp(rng.normal(-1, 1, count)), "index": rng.normal(0, 2, count)}
    rows |= {"sigma_u": ratio * rows["sigma_v"], "treated": rng.integers(0, 2, count) * 1.0}
    rho_u, rho_v = np.tanh(rng.normal(0, 1.3, (2, count))).clip(-0.9995, 0.9995)
    rows |= {"rho_u": rho_u if dependence == "monotone" else abs(rho_u), "rho_v": rho_v}
    rows["mu"] = rows["sigma_u"] * rng.standard_t(4, count).clip(-30, 5) * 1.5
    far = np.where(rng.random(count) < 0.2, 4, 1)
    noise, score = far * rng.normal(size=(2, count))
    return rows | {"residual": rows["sigma_v"] * noise - size(law, dependence, score, rows)}
