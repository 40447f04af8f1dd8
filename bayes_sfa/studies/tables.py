"""The tables of a Monte Carlo study, from its replications' records."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error
from bayes_sfa.studies.paper import SCHEMES, true_params
from bayes_sfa.studies.runner import Record

ESTIMATORS = ("full", "EX", "KTS")
#: Efficiency scores are pooled over replications as counts in these bins.
EFFICIENCY_EDGES = np.linspace(0, 1, 101)

_CELL = ["scheme", "n"]
_VARIANCES = {"sigma_u": "sigma_u^2", "sigma_v": "sigma_v^2"}
_NORMAL_IQR = 2 * special.ndtri(0.75)


@dataclass(frozen=True, repr=False, eq=False)
class Study(Displayed):
    """A Monte Carlo study of simulated samples: each replication's record, by (scheme, n, replication)."""

    records: Mapping[tuple[int, ...], Record]

    @classmethod
    def from_records(cls, records: Mapping[str, Record]) -> "Study":
        """Collect records named "scheme/size/number", as a checkpoint holds them."""
        if all("error" in record for record in records.values()):
            first = next((record["error"] for record in records.values()), "none has run")
            raise Error(f"No replication of this study has a result: {first}.")
        by_number = {tuple(map(int, name.split("/"))): record for name, record in records.items()}
        return cls(dict(sorted(by_number.items())))

    def fits(self) -> pd.DataFrame:
        """One row for each replication and estimator, with its `status`: regular, degenerate or failed."""
        rows = []
        for (scheme, n, replication), record in self.records.items():
            for estimator in ESTIMATORS:
                row: Record = {"scheme": scheme, "n": n, "replication": replication, "estimator": estimator}
                if "error" in record:
                    rows.append(row | {"status": "failed", "flags": "", "error": record["error"]})
                    continue
                fit = record["fits"][estimator]
                status = "degenerate" if fit["flags"] else "regular"
                if not np.isfinite(fit["loglik"]):
                    status = "failed"
                row |= {"status": status, "flags": " ".join(fit["flags"]), "error": "", "seed": str(record["seed"])}
                rows.append(row | {"loglik": fit["loglik"], "rivals": fit["rivals"]} | fit["params"])
        return pd.DataFrame(rows).set_index([*_CELL, "estimator", "replication"])

    def counts(self) -> pd.DataFrame:
        """How many fits were regular, degenerate or failed, and how many of the degenerate ones had each fault."""
        fits = self.fits()
        marks = {status: fits["status"] == status for status in ("regular", "degenerate", "failed")}
        faults = fits["flags"].str.get_dummies(" ").drop(columns="", errors="ignore")
        counted = pd.concat([pd.DataFrame({"replications": 1, **marks}), faults], axis=1)
        return counted.groupby([*_CELL, "estimator"], sort=False).sum()

    def summary(self) -> pd.DataFrame:
        """Each estimator's bias and standard deviation, with variances for the two scales as in the paper.

        `bias` and `sd` take in every fit that did not fail, degenerate ones too. A few runaway fits can drive them, so
        `median_bias` and `robust_sd` (the interquartile range over 1.349) stand beside them, and `regular_bias` and
        `regular_sd` leave the degenerate fits out.
        """
        tables = {}
        for (scheme, n, estimator), fits in self.fits().groupby([*_CELL, "estimator"]):
            truth = true_params(SCHEMES[scheme])
            estimates = fits.loc[fits["status"] != "failed", truth.index].dropna(axis=1, how="all")
            estimates = _as_variances(estimates)
            truth = _as_variances(truth.to_frame().T).iloc[0]
            errors = estimates - truth[estimates.columns]
            regular = errors[fits["status"].loc[errors.index] == "regular"]
            with np.errstate(over="ignore", invalid="ignore"):
                columns = {
                    "truth": truth[errors.columns],
                    "bias": errors.mean(),
                    "sd": errors.std(),
                    "bias_mcse": errors.sem(),
                    "median_bias": errors.median(),
                    "robust_sd": (errors.quantile(0.75) - errors.quantile(0.25)) / _NORMAL_IQR,
                    "regular_bias": regular.mean(),
                    "regular_sd": regular.std(),
                }
            tables[scheme, n, estimator] = pd.DataFrame(columns)
        return pd.concat(tables, names=[*_CELL, "estimator", "parameter"])

    def tests(self) -> pd.DataFrame:
        """How often each test rejects rho_u = 0 at 10% and 5%, and the share of estimates that are exactly zero.

        Rejections are the size in scheme 1 and the power in the others. They are shares of the replications in which
        the test is defined; `lr_undefined` and `score_undefined` count the rest.
        """
        rows = {}
        for cell, records in self._cells().items():
            rho_u = np.array([record["fits"]["full"]["params"]["rho_u"] for record in records])
            rows[cell] = {"at_zero": np.mean(rho_u == 0)}
            for test in ("lr", "score"):
                pvalues = pd.Series([record["tests"][test]["pvalue"] for record in records], dtype=float)
                rows[cell] |= {f"{test}_{level}%": (pvalues.dropna() < level / 100).mean() for level in (10, 5)}
                rows[cell][f"{test}_undefined"] = pvalues.isna().sum()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(_CELL)

    def efficiency(self) -> pd.DataFrame:
        """The full estimator's efficiency scores, pooled over rows and replications, beside the true efficiencies.

        `given="residual"` is the paper's formula. Quartiles are interpolated within bins of width 0.01, and `rmse` is
        against each row's true efficiency.
        """
        rows = {}
        for cell, records in self._cells().items():
            for given in ("residual", "treatment", "truth"):
                samples = pd.DataFrame([record["efficiency"][given] for record in records])
                below = np.append(0, np.sum(samples["counts"].tolist(), axis=0).cumsum())
                quartiles = np.interp(below[-1] * np.array([0.25, 0.5, 0.75]), below, EFFICIENCY_EDGES)
                rows[*cell, given] = {
                    "min": samples["min"].min(),
                    **dict(zip(("q1", "median", "q3"), quartiles, strict=True)),
                    "max": samples["max"].max(),
                    "mean": samples["mean"].mean(),
                    "rmse": np.sqrt(samples["mse"].mean()),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*_CELL, "given"])

    def _cells(self) -> dict[tuple[int, int], list[Record]]:
        """The records that did not fail, by scheme and size."""
        cells: dict[tuple[int, int], list[Record]] = {}
        for (scheme, n, _), record in self.records.items():
            if "error" not in record and np.isfinite(record["fits"]["full"]["loglik"]):
                cells.setdefault((scheme, n), []).append(record)
        return cells

    def _display(self) -> tuple[str, list[Part]]:
        full = self.summary().xs("full", level="estimator")
        biases: list[Part] = []
        for scheme, table in full[["bias", "sd"]].groupby("scheme"):
            by_size = table.droplevel("scheme").unstack("n", sort=False).swaplevel(axis=1).sort_index(axis=1)
            biases += [f"Scheme {scheme} (rho_u = {SCHEMES[scheme]:g}): the full estimator", by_size]
        counts = self.counts()[["replications", "regular", "degenerate", "failed"]]
        title = f"Monte Carlo study of {len(self.records):,} simulated samples"
        return title, [*biases, "Tests of rho_u = 0", self.tests(), "Fits", counts]


def _as_variances(params: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        squared = {scale: params[scale] ** 2 for scale in _VARIANCES if scale in params}
    return params.assign(**squared).rename(columns=_VARIANCES)
