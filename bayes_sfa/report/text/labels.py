"""Readable names for a model's columns, terms and parameters, in plain Unicode text."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import as_written
from bayes_sfa.design.formula.coding import Coding, Part
from bayes_sfa.design.formula.language import FUNCTIONS
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import DataWarning, Error, warn
from bayes_sfa.report.text.notation import CLAUSE, Notation, Phrase, named, power, product, qualified, uncentred
from bayes_sfa.text import joined, listing

#: What users give as ``labels=``: text for column names, terms or parameter labels.
Given = Mapping[Any, str | None]

EQUATIONS = {
    "beta": "Frontier",
    "delta": "Inefficiency",
    "mu": "Location of inefficiency",
    "kappa": "Noise",
    "gamma": "Participation",
}
_SCALARS = {
    "sigma_u": "Scale of inefficiency (σᵤ)",
    "sigma_v": "Scale of noise (σᵥ)",
    "rho_u": "Selection on inefficiency (ρᵤ)",
    "rho_v": "Selection on noise (ρᵥ)",
    "sigma_v_treated": "Scale of noise (σᵥ), treated",
    "rho_v_treated": "Selection on noise (ρᵥ), treated",
    "sigma_unit": "Scale of producer effects",
    "sigma_group": "Scale of group effects, outcome",
    "sigma_group_treatment": "Scale of group effects, participation",
    "rho_group": "Correlation of group effects",
    "outlier_share": "Share of outliers",
    "outlier_scale": "Relative scale of outliers",
}
_YES = ("1", "true", "yes", "y", "sí", "si", "oui", "ja", "sim")
_NO = re.compile(r"(?:no|not|none|never|did not|didn't|without|control|comparison|untreated)\b|non", re.IGNORECASE)
_BASES = {"poly": "orthogonal polynomial, degree", "bs": "B-spline, term", "cr": "cubic spline, term"}


class Labels:
    """The readable names of one design. Build it with `labels_of`.

    Attributes
    ----------
    columns
        Each of the data's columns, by name.
    outcome
        The formula's left side.
    quantity
        The same without the logarithm around it, if it has one.
    treatment
        What it is to be treated, with the column's values unless they are a plain yes. Empty without a treatment.
    programme
        The same for a headline, without the value if the column's only other one is a plain no.
    notes
        What the labels leave unsaid and a table of coefficients must say: centring, unused inputs, reference levels.
    """

    def __init__(self, design: Design, stated: Mapping[str, str]) -> None:
        self._stated = stated
        self._squeezed = {_squeezed(key): text for key, text in stated.items() if re.search("[(:]", key)}
        self.columns = _column_labels(design, stated)
        self._treatment = treatment = design.recipe.treatment
        self.treatment = "" if treatment is None else self.column(treatment.name)
        self.programme = self.treatment
        self.treated_values = "" if treatment is None else listing(treatment.treated, None, write=_level, last=" or ")
        if treatment and not _plain_yes(treatment.treated):
            chosen, others = _sides(treatment.treated, design.data.get(treatment.name, ()))
            if treatment.name not in stated or _turned_round(chosen, others):
                self.treatment += f": {listing(treatment.treated, None, write=_level, last=' or ')}"
                if not _opposite_of_no(chosen, others):
                    self.programme = self.treatment
        left = design.recipe.outcome
        whole = None if left.name in self.columns else self._find(left.name)
        self.outcome = whole or Notation(self._variable, self._find).write(left.expression).text
        inner = left.expression.arguments[0] if left.expression.value is np.log else None
        self.quantity = self.outcome if inner is None else Notation(self._variable, self._find).write(inner).text
        self._parameters = _scalars(design) | {name: stated[name] for name in _SCALARS if name in stated}
        notations = {block: self._add(block, coding) for block, coding in design.recipe.codings.items()}
        self.notes = (*_unwritten(notations), *self._references(design))

    def column(self, name: object) -> str:
        """A column of the data."""
        return self.columns.get(str(name)) or self._stated.get(str(name), str(name))

    def parameter(self, label: str) -> str:
        """A scalar, or a coefficient without its equation. Any other label stays as it is, unless it was given one."""
        return self._parameters.get(label) or self._find(label) or label

    def in_full(self, label: str) -> str:
        """The same after the name of its equation, for a list that has no headings."""
        block, bracket, _ = label.partition("[")
        known = bracket and block in EQUATIONS and label in self._parameters
        return f"{EQUATIONS[block]}: {self.parameter(label)}" if known else self.parameter(label)

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """One of a fit's tables, with the parameters or the columns in its index as readers should see them."""
        writers = {"parameter": self.in_full} | dict.fromkeys(("column", "determinant", "elasticity"), self._of_column)
        for level in writers.keys() & set(table.index.names):
            table = table.rename(index=writers[level], level=level if table.index.nlevels > 1 else None)
        return table

    def _of_column(self, row: Any) -> Any:
        """A column's name, alone or before a colon and its levels."""
        if not isinstance(row, str):  # the user's own index may have one of those names
            return row
        cuts = [len(row), *reversed([colon.start() for colon in re.finditer(": ", row)])]
        return next((self.column(row[:cut]) + row[cut:] for cut in cuts if row[:cut] in self.columns), row)

    def _find(self, key: str) -> str | None:
        return self._stated.get(key) or self._squeezed.get(_squeezed(key))

    def _variable(self, name: str) -> str:
        """A column as a formula sees it, in which the treatment is 0 or 1."""
        return self.treatment if self._treatment and name == self._treatment.name else self.column(name)

    def _add(self, block: str, coding: Coding) -> Notation:
        factors = {factor for parts in coding.columns.values() for factor, _ in parts}
        notation = Notation(self._variable, self._find, {x for each in factors for x in uncentred(each.expression)})
        texts = {}
        for term, parts in coding.columns.items():
            own = product([self._part(part, coding, notation) for part in parts]).text if parts else "Constant"
            stated = self._find(f"{block}[{term}]") or (None if term in self.columns else self._find(term))
            texts[term] = stated or own
        self._parameters |= {f"{block}[{term}]": text for term, text in _told_apart(texts, texts).items()}
        return notation

    def _part(self, part: Part, coding: Coding, notation: Notation) -> Phrase:
        factor, place = part
        expression = factor.expression
        if factor not in coding.levels and expression.operation not in _BASES:
            return notation.write(expression)
        inner = expression if expression.operation == "column" else expression.arguments[0]
        stated = None if inner is expression else self._find(factor.name)
        subject = named(stated) if stated else notation.write(inner)
        if factor not in coding.levels:
            if dict(expression.value).get("raw"):
                return power(subject, place + 1)
            return qualified(subject, f"{_BASES[expression.operation]} {place + 1}")
        level = coding.levels[factor][place]
        if stated := self._find(f"{factor.name}[T.{level}]") or self._find(f"{factor.name}[{level}]"):
            return named(stated)
        if isinstance(level, bool) or (self._treatment and inner.value == self._treatment.name):
            return subject if level else Phrase(f"not {subject.within(CLAUSE + 1)}", CLAUSE)
        return Phrase(f"{subject.text}: {_level(level)}", CLAUSE)

    def _references(self, design: Design) -> list[str]:
        """The level of each factor that no column of its equation stands for."""
        left_out: dict[str, None] = {}
        for coding in design.recipe.codings.values():
            shown = {part for parts in coding.columns.values() if len(parts) == 1 for part in parts}
            shown |= {x for parts in coding.columns.values() for x in parts if x[0] not in dict(shown)}
            for factor, levels in coding.levels.items():
                for part in [(factor, place) for place in range(len(levels)) if (factor, place) not in shown]:
                    if not isinstance(levels[0], bool) and factor.expression.columns != (design.treatment_name,):
                        left_out[self._part(part, coding, Notation(self._variable, self._find)).text] = None
        kind = "categories are" if len(left_out) > 1 else "category is"
        return [f"The reference {kind} {'; '.join(left_out)}."] * bool(left_out)


def labels_of(design: Design, given: Given | None = None) -> Labels:
    """The labels of a design: the user's, then the model file's, then the data file's, and else the names themselves.

    A key that matches nothing is passed over, since one mapping may serve many models, unless it looks like a slip.
    """
    stated = checked_labels(given)
    warn_of_slips(design, stated)
    return Labels(design, _texts(design.data.attrs.get("labels")) | stated)


def checked_labels(given: object) -> dict[str, str]:
    """A user's ``labels=`` as plain text. None stands for no label, as it does in pyreadstat's own mappings."""
    example = 'as in labels={"land": "Land (ha)"}'
    if isinstance(given, pd.Series):
        given = given.dropna().to_dict()
    if not isinstance(given, Mapping | None):
        raise Error(f"labels= must map names to the text to show, {example}; got a {type(given).__name__}.")
    for key, text in (given or {}).items():
        if not isinstance(text, str | None):
            raise Error(f"labels= gives {key!r} a {type(text).__name__}. Each label must be text, {example}.")
    return _texts(given)


def warn_of_slips(design: Design, stated: Mapping[str, str]) -> None:
    """Warn of each key with a word that is unknown, and nearly one that this model uses."""
    columns = set(map(str, design.data.columns))
    terms = [term for terms in design.terms.values() for term in terms]
    parameters = [f"{block}[{term}]" for block, terms in design.terms.items() for term in terms]
    names = [*_used(design), design.outcome_name, *terms, *parameters, *_SCALARS]
    used = {word.casefold() for name in names for word in _words(name)}
    known = {word for name in (*names, *columns, *FUNCTIONS, *EQUATIONS) for word in _words(name)}
    unlabelled = {name.casefold(): name for name in names if name not in stated}
    for key in stated.keys() - columns:
        if any(get_close_matches(word.casefold(), used, cutoff=0.75) for word in set(_words(key)) - known):
            for near in get_close_matches(key.casefold(), unlabelled, 1, 0.75):
                warn(f"The label for {key!r} matches nothing. Did you mean {unlabelled[near]!r}?", DataWarning)


def _texts(labels: object) -> dict[str, str]:
    """Whatever is usable in a mapping, each label on one line."""
    pairs = labels.items() if isinstance(labels, Mapping) else ()
    return {str(key): " ".join(text.split()) for key, text in pairs if isinstance(text, str) and text.strip()}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", text)


def _squeezed(term: str) -> str:
    return term.replace(" ", "").replace("^", "**")


def _level(level: Any) -> str:
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    return " ".join(str(as_written(level)).split())


def _plain_yes(values: Iterable[Any]) -> bool:
    return all(_level(value).casefold() in _YES for value in values)


def _sides(treated: tuple[Any, ...], column: Iterable[Any]) -> tuple[set[str], set[str]]:
    """The treated values of a column, and its others."""
    chosen = set(map(_level, treated))
    return chosen, set(map(_level, pd.Series(column).dropna().unique())) - chosen


def _turned_round(chosen: set[str], others: set[str]) -> bool:
    """Whether the treated say no, or the others yes. The column's label alone would then reverse every effect."""
    return any(map(_NO.match, chosen)) or any(_plain_yes([value]) for value in others)


def _opposite_of_no(chosen: set[str], others: set[str]) -> bool:
    """Whether there are two values, of which the untreated one, and it alone, says no."""
    return len(chosen) == len(others) == 1 and all(map(_NO.match, others)) and not _turned_round(chosen, others)


def _used(design: Design) -> list[str]:
    given = design.specification
    placing = (design.treatment_name, given.groups, given.panel, given.period, given.weights)
    return [*design.columns, *filter(None, placing)]


def _told_apart(texts: Mapping[str, str], among: Iterable[str]) -> dict[str, str]:
    """Add its own name to each text that another name has too."""
    rivals = set(among) & texts.keys()
    counts = Counter(texts[name] for name in rivals)
    shared = {name for name, text in texts.items() if counts[text] > (name in rivals) and text != name}
    return {name: f"{text} [{name}]" if name in shared else text for name, text in texts.items()}


def _column_labels(design: Design, stated: Mapping[str, str]) -> dict[str, str]:
    known = _texts(design.data.attrs.get("variable_labels")) | dict(stated)
    names = map(str, design.data.columns)
    texts = {name: known.get(name) or re.sub(r"(?<=[^\W_])_(?=[^\W\d_])", " ", name) for name in names}
    used = _used(design)
    return _told_apart(texts, texts) | {name: text for name, text in _told_apart(texts, used).items() if name in used}


def _scalars(design: Design) -> dict[str, str]:
    given, texts = design.specification, dict(_SCALARS)
    if given.regimes:
        texts |= {name: f"{texts[name]}, untreated" for name in ("sigma_v", "rho_v")}
    if given.panel is not None:
        texts["rho_v"] = "Selection on producer effects (ρᵥ)"
    return texts


def _unwritten(notations: Mapping[str, Notation]) -> list[str]:
    """What each equation's notation left out. Equations that left out the same share a sentence."""
    blocks: dict[str, list[str]] = {}
    for block, notation in notations.items():
        for names, one, several in (
            (notation.centred, "is centred at its mean", "are centred at their means"),
            (notation.zeroed, "is 0 where the input is not used", "are 0 where the input is not used"),
        ):
            if names:
                text = f"{joined(names)} {several if len(names) > 1 else one}"
                if names is notation.zeroed and names.keys() & notation.centred:
                    text += ", and the mean is that among its users"
                blocks.setdefault(text, []).append(EQUATIONS.get(block, block).lower())
    return [f"In the {joined(where)} equation{'s' * (len(where) > 1)}, {text}." for text, where in blocks.items()]
