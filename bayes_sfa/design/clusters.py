"""Reading the column that a user names for clustered standard errors."""

import numpy as np
import pandas as pd

from bayes_sfa.design.data.identifiers import column_or_level, columns_in
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Option, RowLabels
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing


def cluster_codes(design: Design, cluster: str) -> Codes:
    """The cluster of each of `Design.every_row`, from 0. It may be a column of the data, or a level of their index."""
    data = design.data
    if not isinstance(cluster, str):
        raise Error(
            Option("cluster"), f" must be the name of a column of the model's data, not a {type(cluster).__name__}."
        )
    option = Option("cluster", cluster)
    if cluster in data.columns:
        values = data[cluster].to_numpy()
    elif cluster in data.index.names:
        values = data.index.get_level_values(cluster).to_numpy()
    elif len(columns_in(data, cluster)) > 1:
        values = column_or_level(data, "cluster", cluster).to_numpy()
    else:
        raise Error(option, f" is not a column of the model's data.{suggestion(cluster, data.columns)}")
    codes = pd.factorize(values[design.every_row])[0]
    missing = codes < 0
    if missing.any():
        first = ", ".join(map(str, data.index[design.every_row][missing][:3]))
        raise Error(
            option, " is missing in ", RowLabels(f"{missing.sum()} rows (first: {first})"), ". Fill or drop them."
        )
    units, producers = design.matrices.every_row.units, design.labels.producers
    split = codes != units.shared(codes)
    if producers is not None and split.any():
        panel = design.specification.panel
        raise Error(
            option,
            f" splits the rows of {panel} {listing(producers[np.unique(units.codes[split])])}. In a panel, clusters "
            "must hold whole producers. Name a column that is constant in each, or ",
            Option("cluster", panel),
            ".",
        )
    if np.ptp(codes[units.weights > 0]) == 0:
        with design.dropping.explained():
            raise Error(option, " has one value only. Clustered standard errors need many clusters.")
    return codes


def whole_sample(design: Design, clusters: Codes | None) -> tuple[Design, Codes | None]:
    """A design before any matching, and its clusters. Matching on the treatment would distort a linear first stage."""
    whole = design.before_matching
    return (design, clusters) if whole is None else (whole, clusters_for(whole, design, clusters))


def clusters_for(other: Design, design: Design, clusters: Codes | None) -> Codes | None:
    """One design's clusters, for another design of the same choices."""
    if clusters is None:
        return None

    def keys(of: Design) -> pd.Index:
        return pd.Index(of.every_row) if of.specification.panel is None else of.choice_index

    of_units = clusters[design.matrices.every_row.units.first][keys(design).get_indexer(keys(other))]
    return of_units[other.matrices.every_row.units.codes]
