"""Readable names for a model's columns, terms and parameters, in plain Unicode text.

A column's label comes from the user, the model file or the data file, in that order, and otherwise from its name. A
term's label is written from those of its columns by `notation`, unless the user has given one. The names of the
equations and the scalars come from `model.extensions`.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import as_written
from bayes_sfa.design.data.identifiers import columns_in
from bayes_sfa.design.equations import BLOCKS, OUTCOME
from bayes_sfa.design.formula.coding import Coding, FactorColumn
from bayes_sfa.design.formula.language import FUNCTIONS, Factor
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import DataWarning, Error
from bayes_sfa.findings.kinds.of_input import UNUSED_LABEL
from bayes_sfa.messages import Either
from bayes_sfa.model import extensions
from bayes_sfa.model.random_effects import GROUP_PARAMETERS, of_level
from bayes_sfa.report.text.notation import CLAUSE, Notation, Phrase, named, power, product, qualified, uncentred
from bayes_sfa.text import joined, listing

#: What users give as ``labels=``: text for column names, terms or parameter labels.
UserLabels = Mapping[Any, str | None]

#: How alike two names must be for one to pass for a mistyping of the other, from 0 to 1.
_SIMILAR = 0.75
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
    treated_values
        The values of the treatment's column that count as treated. Like the next two, it is empty with no treatment.
    treatment
        What it is to be treated: the column's label, with those values unless they are a plain yes.
    programme
        The same for a headline, without the value if the column's only other one is a plain no.
    equations
        The heading of each block of coefficients that any model may have, in the order of a table.
    inputs
        The left side of each input equation, by name.
    notes
        What the labels leave unsaid and a table of coefficients must say: centring, unused inputs, reference levels.
    """

    def __init__(self, design: Design, stated: Mapping[str, str]) -> None:
        self._stated = stated
        self._stated_terms = {_normalised(key): text for key, text in stated.items() if re.search("[(:]", key)}
        self._treatment = design.recipe.treatment
        self.columns = _column_labels(design, stated)
        self.treated_values, self.treatment, self.programme = self._name_treatment(design)
        self.outcome, self.quantity = self._name_outcome(design)

        standard = extensions.parameter_labels(design.specification)
        self.equations = {block: standard.get(block, block) for block in sorted(BLOCKS, key=_reading_order)}
        self._parameters = {name: stated.get(name, text) for name, text in standard.items() if name not in BLOCKS}
        self._name_levels(design, standard)
        notations = {}
        for block, coding in design.recipe.codings.items():
            if block != "pi":
                notations[self.equations[block]] = self._name_coefficients(block, coding)
        self.inputs = {chosen.name: self._name_factor(chosen.left) for chosen in design.recipe.inputs}
        self._name_input_equations(design, standard)
        self.notes = (*_what_notation_left_out(notations), *self._reference_categories(design))

    def of(self, design: Design) -> "Labels":
        """The same given labels, for another model of the same data."""
        return Labels(design, self._stated)

    def _name_levels(self, design: Design, standard: Mapping[str, str]) -> None:
        """Name each combination of columns. With several levels of groups, add the level to its parameters' labels."""
        levels = design.labels.levels
        for name in filter(None, [design.specification.panel, *(level.name for level in levels)]):
            if name not in self.columns and name not in self._stated:
                self._stated = {**self._stated, name: " × ".join(map(self.column, columns_in(design.data, name)))}
        if len(levels) < 2:
            return
        for number, level in enumerate(levels):
            for parameter in GROUP_PARAMETERS:
                name = of_level(parameter, levels, number)
                self._parameters[name] = self._stated.get(name, f"{standard[parameter]}: {self.column(level.name)}")

    def _name_input_equations(self, design: Design, standard: Mapping[str, str]) -> None:
        """Put each chosen input before the terms of its equation, and after its other parameters."""
        for chosen in design.recipe.inputs:
            coding, name = design.recipe.codings["pi"], self.inputs[chosen.name]
            columns = {chosen.own_name(term): coding.columns[term] for term in design.terms["pi"][chosen.terms]}
            self._name_coefficients("pi", replace(coding, columns=columns))
            for term in columns:
                label, text = f"pi[{chosen.name} ~ {term}]", self._parameters.pop(f"pi[{term}]")
                self._parameters[label] = self._find(label) or f"{name}: {text}"
        scalars = [(kind, [name]) for kind in ("sigma_input", "control", "control_treatment") for name in self.inputs]
        scalars += [("rho_input", list(pair)) for pair in combinations(self.inputs, 2)]
        for kind, names in scalars:
            label = f"{kind}[{', '.join(names)}]"
            inputs = joined(self.inputs[name] for name in names)
            self._parameters[label] = self._find(label) or f"{standard[kind]}: {inputs}"

    def _name_factor(self, factor: Factor) -> str:
        stated = None if factor.name in self.columns else self._find(factor.name)
        return stated or Notation(self._variable, self._find).write(factor.expression).text

    def _name_treatment(self, design: Design) -> tuple[str, str, str]:
        treatment = self._treatment
        if treatment is None:
            return "", "", ""
        values = listing(treatment.treated, None, write=_level, last=" or ")
        label = self.column(treatment.name)
        if _is_plain_yes(treatment.treated):
            return values, label, label
        treated, untreated = _values_by_arm(treatment.treated, design.data.get(treatment.name, ()))
        if treatment.name in self._stated and not _is_reversed(treated, untreated):
            return values, label, label
        with_values = f"{label}: {values}"
        return values, with_values, label if _is_opposite_of_no(treated, untreated) else with_values

    def _name_outcome(self, design: Design) -> tuple[str, str]:
        outcome = design.recipe.outcome
        notation = Notation(self._variable, self._find)
        whole = self._name_factor(outcome)
        if outcome.expression.value is not np.log:
            return whole, whole
        return whole, notation.write(outcome.expression.arguments[0]).text

    def column(self, name: object) -> str:
        """A column of the data."""
        return self.columns.get(str(name)) or self._stated.get(str(name), str(name))

    def input_or_instrument(self, name: str) -> str:
        """The label of a variable that an input equation explains, or of a term of such an equation."""
        return self.inputs.get(name) or self.column(name)

    def parameter(self, label: str) -> str:
        """A scalar, or a coefficient without its equation. Any other label stays as it is, unless it was given one."""
        return self._parameters.get(label) or self._find(label) or label

    def in_full(self, label: str) -> str:
        """The same after the name of its equation, for a list that has no headings."""
        block = label.partition("[")[0]
        if block in self.equations and label in self._parameters:
            return f"{self.equations[block]}: {self.parameter(label)}"
        return self.parameter(label)

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """One of a fit's tables, with the parameters or the columns in its index as readers should see them."""
        of_columns = ("column", "condition", "determinant", "elasticity")
        writers = {"parameter": self.in_full} | dict.fromkeys(of_columns, self._of_column)
        for level in writers.keys() & set(table.index.names):
            table = table.rename(index=writers[level], level=level if table.index.nlevels > 1 else None)
        return table

    def _of_column(self, row: Any) -> Any:
        """Relabel a row that is named for a column, alone or before a colon and its levels."""
        if not isinstance(row, str):  # the user's own index may have one of those names
            return row
        # A column's name may have a colon of its own, so the longest beginning that is a name wins.
        colons = [colon.start() for colon in re.finditer(": ", row)]
        for end in [len(row), *reversed(colons)]:
            if row[:end] in self.columns:
                return self.column(row[:end]) + row[end:]
        return row

    def _find(self, key: str) -> str | None:
        """The user's label for a name or a term, however the term is spaced."""
        return self._stated.get(key) or self._stated_terms.get(_normalised(key))

    def _variable(self, name: str) -> str:
        """A column as a formula sees it, in which the treatment is 0 or 1."""
        return self.treatment if self._treatment and name == self._treatment.name else self.column(name)

    def _name_coefficients(self, block: str, coding: Coding) -> Notation:
        """Record the label of each coefficient in a block, and return the notation that wrote them."""
        factors = {factor for parts in coding.columns.values() for factor, _ in parts}
        bare = {text for factor in factors for text in uncentred(factor.expression)}
        notation = Notation(self._variable, self._find, bare)
        texts = {}
        for term, parts in coding.columns.items():
            written = product([self._part(part, coding, notation) for part in parts]).text if parts else "Constant"
            stated = self._find(f"{block}[{term}]")
            if not stated and term not in self.columns:  # a column's label is already in what was written
                stated = self._find(term)
            texts[term] = stated or written
        self._parameters |= {f"{block}[{term}]": text for term, text in _made_distinct(texts, texts).items()}
        return notation

    def _part(self, part: FactorColumn, coding: Coding, notation: Notation) -> Phrase:
        """One of the things that a term multiplies: a number, one function of a basis, or a level of a category."""
        factor, place = part
        expression = factor.expression
        is_category = factor in coding.levels
        if factor in coding.cells:
            programme = self._find(factor.name) or self.treatment
            return Phrase(f"{programme}: {coding.cells[factor].in_words(place)}", CLAUSE)
        if not is_category and expression.operation not in _BASES:
            return notation.write(expression)
        inner = expression if expression.operation == "column" else expression.arguments[0]
        stated = None if inner is expression else self._find(factor.name)
        subject = named(stated) if stated else notation.write(inner)
        if not is_category:
            if dict(expression.value).get("raw"):
                return power(subject, place + 1)
            return qualified(subject, f"{_BASES[expression.operation]} {place + 1}")

        level = coding.levels[factor][place]
        stated_level = self._find(f"{factor.name}[T.{level}]") or self._find(f"{factor.name}[{level}]")
        if stated_level:
            return named(stated_level)
        if isinstance(level, bool) or (self._treatment and inner.value == self._treatment.name):
            return subject if level else Phrase(f"not {subject.within(CLAUSE + 1)}", CLAUSE)
        return Phrase(f"{subject.text}: {_level(level)}", CLAUSE)

    def _reference_categories(self, design: Design) -> list[str]:
        """A sentence that names each category's level with no coefficient of its own, if there is any."""
        notation = Notation(self._variable, self._find)
        references = []
        for coding in design.recipe.codings.values():
            with_coefficient = _parts_with_a_coefficient(coding)
            for factor, levels in coding.levels.items():
                if isinstance(levels[0], bool) or factor.expression.columns == (design.treatment_name,):
                    continue
                for place in range(len(levels)):
                    if (factor, place) not in with_coefficient:
                        references.append(self._part((factor, place), coding, notation).text)
            for factor in coding.cells:
                if (factor, 0) not in with_coefficient:
                    references.append(self._part((factor, 0), coding, notation).text)
        references = list(dict.fromkeys(references))
        if not references:
            return []
        return [f"The reference {'categories are' if len(references) > 1 else 'category is'} {'; '.join(references)}."]


def _reading_order(name: str) -> tuple[bool, ...]:
    """Sorts the blocks of coefficients: the frontiers, inefficiency, the noise and the logits, then other equations."""
    block = BLOCKS[name]
    is_frontier = "beta" in (name, block.copy_of)
    return block.role != OUTCOME, not is_frontier, not block.of_inefficiency


def _parts_with_a_coefficient(coding: Coding) -> set[FactorColumn]:
    """The levels in the main effects, and for a category that has no main effect, those in its interactions."""
    main_effects = {parts[0] for parts in coding.columns.values() if len(parts) == 1}
    with_main_effect = {factor for factor, _ in main_effects}
    every_part = {part for parts in coding.columns.values() for part in parts}
    return main_effects | {(factor, place) for factor, place in every_part if factor not in with_main_effect}


def labels_of(design: Design, given: UserLabels | None = None) -> Labels:
    """The labels of a design: the user's, then the model file's, then the data file's, and else the names themselves.

    A key that matches nothing is passed over, since one mapping may serve many models, unless it looks like a slip.
    """
    stated = checked_labels(given)
    warn_of_slips(design, stated)
    return Labels(design, _texts(design.data.attrs.get("labels")) | stated)


def checked_labels(given: object) -> dict[str, str]:
    """A user's ``labels=`` as plain text. None stands for no label, as it does in pyreadstat's own mappings."""
    argument = Either("labels=", "[labels]")
    example = Either('labels={"land": "Land (ha)"}', 'land = "Land (ha)"')
    if isinstance(given, pd.Series):
        given = given.dropna().to_dict()
    if not isinstance(given, Mapping | None):
        raise Error(
            argument, " must map names to the text to show, as in ", example, f"; got a {type(given).__name__}."
        )
    for key, text in (given or {}).items():
        if not isinstance(text, str | None):
            kind = type(text).__name__
            raise Error(argument, f" gives {key!r} a {kind}. Each label must be text, as in ", example, ".")
    return _texts(given)


def warn_of_slips(design: Design, stated: Mapping[str, str]) -> None:
    """Warn of each key that seems mistyped: one of its words is unknown, and nearly a word that this model uses."""
    columns = set(map(str, design.data.columns))
    terms = [term for terms in design.terms.values() for term in terms]
    coefficients = [f"{block}[{term}]" for block, terms in design.terms.items() for term in terms]
    scalars = [name for name in extensions.every_name() if name not in BLOCKS]
    names = [*_used_columns(design), design.outcome_name, *terms, *coefficients, *scalars]
    used_words = {word.casefold() for name in names for word in _words(name)}
    known_words = {word for name in (*names, *columns, *FUNCTIONS, *BLOCKS) for word in _words(name)}
    unlabelled = {name.casefold(): name for name in names if name not in stated}
    for key in stated:
        if key in columns:
            continue
        unknown_words = set(_words(key)) - known_words
        if any(get_close_matches(word.casefold(), used_words, cutoff=_SIMILAR) for word in unknown_words):
            for nearest in get_close_matches(key.casefold(), unlabelled, 1, _SIMILAR):
                meant = unlabelled[nearest]
                fact = f"The label for {key!r} matches nothing."
                UNUSED_LABEL.warning(fact, f"Did you mean {meant!r}?", key=key, nearest=meant).warn(DataWarning)


def _texts(labels: object) -> dict[str, str]:
    """Whatever is usable in a mapping, each label on one line."""
    pairs = labels.items() if isinstance(labels, Mapping) else ()
    return {str(key): " ".join(text.split()) for key, text in pairs if isinstance(text, str) and text.strip()}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", text)


def _normalised(term: str) -> str:
    return term.replace(" ", "").replace("^", "**")


def _level(level: Any) -> str:
    """A category's level as text, on one line."""
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    return " ".join(str(as_written(level)).split())


def _is_plain_yes(values: Iterable[Any]) -> bool:
    return all(_level(value).casefold() in _YES for value in values)


def _values_by_arm(treated: tuple[Any, ...], column: Iterable[Any]) -> tuple[set[str], set[str]]:
    """The treated values of a column, and its others."""
    treated_levels = set(map(_level, treated))
    return treated_levels, set(map(_level, pd.Series(column).dropna().unique())) - treated_levels


def _is_reversed(treated: set[str], untreated: set[str]) -> bool:
    """Whether the treated say no, or the others yes. The column's label alone would then reverse every effect."""
    return any(map(_NO.match, treated)) or any(_is_plain_yes([value]) for value in untreated)


def _is_opposite_of_no(treated: set[str], untreated: set[str]) -> bool:
    """Whether there are two values, of which the untreated one, and it alone, says no."""
    if len(treated) != 1 or len(untreated) != 1:
        return False
    return all(map(_NO.match, untreated)) and not _is_reversed(treated, untreated)


def _used_columns(design: Design) -> list[str]:
    return [*design.columns, *filter(None, [design.treatment_name]), *design.structure_columns]


def _made_distinct(texts: Mapping[str, str], among: Iterable[str]) -> dict[str, str]:
    """Add its own name, in brackets, to each text that one of the other names `among` has too."""
    rivals = set(among) & texts.keys()
    counts = Counter(texts[name] for name in rivals)
    distinct = {}
    for name, text in texts.items():
        others = counts[text] - 1 if name in rivals else counts[text]
        distinct[name] = f"{text} [{name}]" if others and text != name else text
    return distinct


def _column_labels(design: Design, stated: Mapping[str, str]) -> dict[str, str]:
    known = _texts(design.data.attrs.get("variable_labels")) | dict(stated)
    texts = {}
    for name in map(str, design.data.columns):
        # An underscore between two words becomes a space, but not one before a digit or at an end.
        texts[name] = known.get(name) or re.sub(r"(?<=[^\W_])_(?=[^\W\d_])", " ", name)
    # A column that the model uses need only differ from the others that it uses.
    used = _used_columns(design)
    among_used = {name: text for name, text in _made_distinct(texts, used).items() if name in used}
    return _made_distinct(texts, texts) | among_used


def _what_notation_left_out(notations: Mapping[str, Notation]) -> list[str]:
    """Sentences on centring and unused inputs, from each equation's notation. Equations that agree share one."""
    equations_by_text: dict[str, list[str]] = {}
    for equation, notation in notations.items():
        texts = []
        if notation.centred:
            verb = "are centred at their means" if len(notation.centred) > 1 else "is centred at its mean"
            texts.append(f"{joined(notation.centred)} {verb}")
        if notation.zeroed:
            verb = "are" if len(notation.zeroed) > 1 else "is"
            text = f"{joined(notation.zeroed)} {verb} 0 where the input is not used"
            if notation.zeroed.keys() & notation.centred:
                text += ", and the mean is that among its users"
            texts.append(text)
        for text in texts:
            equations_by_text.setdefault(text, []).append(equation.lower())
    return [
        f"In the {joined(equations)} {'equations' if len(equations) > 1 else 'equation'}, {text}."
        for text, equations in equations_by_text.items()
    ]
