"""Bringing a saved fit from each released format to the next. Each step knows only its two formats.

Formats 1 and 2 stored a finding as text alone. So this module recognises the sentences that those releases wrote,
which no other code may do. The phrases and the names of kinds here describe those files, and must not follow later
changes of wording.
"""

import ast
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_sfa.findings.attrs import Line
from bayes_sfa.findings.record import Record, findings_from

Manifest = dict[str, Any]
Groups = dict[str, xr.Dataset]


# ---- From format 1 to format 2 ----


def _parameters_by_label(manifest: Manifest, groups: Groups) -> None:
    """Format 1 stored parameters by position, in a vector that ended with sigma_u, sigma_v, rho_u and rho_v."""
    labels = list(manifest["labels"])
    specification = manifest["specification"]
    held_at_zero = {"both": (), "noise": ("rho_u",), "inefficiency": ("rho_v",), "none": ("rho_u", "rho_v")}
    fixed = held_at_zero[specification["endogeneity"] if specification["treatment"] else "none"]
    manifest["labels"] = [label for label in labels if label not in fixed]
    manifest["priors"] = _priors_by_label(manifest["priors"], labels)
    if estimate := manifest.get("estimate"):
        roles = estimate.pop("roles")
        optima = np.reshape(estimate["optima"], (len(roles), -1))
        estimate["optima"] = [
            {
                "role": role,
                "params": dict(zip(labels, theta, strict=True)),
                "loglik": loglik,
                "objective": objective,
                "converged": converged,
            }
            for role, (*theta, loglik, objective, converged) in zip(roles, optima, strict=True)
        ]
    statistics = groups.get("sample_stats")
    if statistics is not None and "maxdepth_reached" in statistics:
        statistics["reached_max_treedepth"] = statistics["maxdepth_reached"]


def _priors_by_label(priors: dict[str, Any], labels: list[str]) -> dict[str, Any]:
    joint = [label for label, is_joint in zip(labels, priors["in_joint"], strict=True) if is_joint]
    anchors = (dict(zip(labels, row, strict=True)) for row in priors["anchors"])
    return {
        "own": {label: prior for label, prior in zip(labels, priors["own"], strict=True) if prior},
        "rho_u_zero": priors["rho_u_zero"],
        "joint": {"labels": joint, "mean": priors["mean"], "factor": priors["factor"]},
        "anchors": dict(zip(("sigma_u", "sigma_v"), anchors, strict=True)),
    }


# ---- From format 2 to format 3 ----

#: What `read_table` warned of began with the file's name.
_FILE_NAME = re.compile(r"[^:\n]*\.[A-Za-z]\w{1,7}: ")
#: Each kind, with the phrases that mark it. The first kind with a phrase in the text is taken.
_KINDS_OF_READING = {
    "summary_rows_left_out": ("another summary of other rows, and was left out",),
    "summary_rows_kept": ("but was kept as data",),
    "uneven_rows": ("does not have one value for each of the",),
    "unread_table": ("was read, and the table in", "another table begins in row", "above it were not read"),
    "hidden_sheet": ("is hidden, but was read",),
    "joined_tables": ("the tables were read as one", "They were joined row by row"),
    "second_heading": ("was skipped as a second heading",),
    "mixed_decimal_marks": ("decimal points were read in",),
    "unclear_missing_values": ("holds two-letter codes", "hold labelled codes", "has NA as a level"),
    "unread_values": ("has no possible date", "only its stored values were read", "the variables hold their codes"),
    "guessed_encoding": ("does not state its encoding",),
    "truncated_text": ("is cut in two in the file",),
    "unread_variable_labels": ("some variable labels are in an unclear encoding",),
    "unread_column": (", and was left out.",),
}
_KINDS = {
    "incomplete": (" could not be completed. ",),
    # The data and the formulas
    "dropped_rows": (" rows for missing values: ",),
    "few_rows": ("rows a parameter, estimates are unreliable",),
    "missing_value_code": (", and otherwise lies between ",),
    "doubtful_levels": ("numbers stored as text", "differ only in case or spaces", "what a missing value becomes"),
    "ambiguous_formula": ("is not a ratio: between terms", "% or // is applied to", "Put arithmetic inside I()"),
    "rare_zero_input": ("translog() takes that for non-use",),
    "outcome_in_term": (", so it shares its noise",),
    "distant_origin": ("standard deviations from zero, where",),
    "outcome_not_logged": (" looks unlogged: ", " is not a plain natural log: "),
    "zero_outcome": (" is no natural log in ",),
    "outliers": ("what the frontier's terms predict",),
    "wrong_skew": ("residuals are skewed the wrong way", "rests on the model's other assumptions, and not on"),
    # The treatment and its equation
    "stray_treatment_values": (" count as untreated. If that is a slip",),
    "small_arm": (": too few to show what ",),
    "treatment_has_no_term": ("is in neither formula= nor inefficiency=",),
    "hidden_interaction": ("because they cannot switch it with the treatment",),
    "generated_columns": ("Effects allow for that, but a change of",),
    "no_instrument": ("has no excluded instrument",),
    "weak_instruments": (") are weak: ",),
    "separation": ("That is sound for a rule set beforehand",),
    "separation_by_covariate": ("so those rows have no counterparts in the other group",),
    "few_choices": ("too few choices to show who selects",),
    # Groups, panels and weights
    "few_groups": ("too few to show how much groups differ",),
    "singleton_groups": ("cannot tell a group's intercept from",),
    "groups_entered_twice": ("gives each group an intercept, and so does",),
    "few_producers": ("The panel has only ",),
    "single_round": ("so the data cannot tell sigma_unit from sigma_v",),
    "no_correlation_estimated": ("So no correlation is estimated",),
    "no_period_column": ("those who left the programme cannot be detected",),
    "period_order": ("are text, and were taken in the order",),
    "joiners_without_baseline": ("have no complete row from before they joined",),
    "no_period_terms": ("has no terms for the periods",),
    "treatment_never_starts": ("never changes within a producer",),
    "early_attrition": ("are seen only before anyone is treated",),
    "difference_in_differences": ("This is a difference in differences",),
    "not_difference_in_differences": ("but this is no difference in differences",),
    "zero_weights": ("which so count in no estimate",),
    "uneven_weights": (" are very uneven: ",),
    "weights_within_groups": ("in the likelihood only within each",),
    # The command line
    "unused_label": (" matches nothing. Did you mean",),
    "unused_setting": ("Only --method mle uses",),
    # The sampler and the search for an optimum
    "draws_fit_poorly": ("The draws fit these data far worse",),
    "sampler_not_converged": ("The sampler has not converged",),
    "search_not_converged": ("The search did not converge", "The search stopped short of the maximum"),
    "no_inefficiency": ("the fit finds no inefficiency",),
    "correlation_near_one": (", near its boundary of ",),
    "runaway": (", with a runaway in ",),
    "at_boundary": (
        " its boundary of ",
        "boundary of the prior",
        " runs to ",
        "rho_v is estimated at ",
        "mu is so far above zero",
        "The fit finds no outliers",
    ),
    "rival_optimum": (" rival optim",),
    "higher_limit": ("These estimates are a local peak",),
    "invalid_errors": ("gives invalid standard errors",),
    "few_clusters": ("tend to be too small",),
    "separation_under_weights": ("Among the rows whose weight is not zero",),
    # The checks and analyses of a fit
    "trends_parallel": ("That supports parallel trends",),
    "trends_not_parallel": ("that joiners and the others moved in parallel",),
    "poor_overlap": ("The two groups overlap poorly",),
    "linear_gap": ("which assumes no law for the errors",),
    "ignored_clusters": (" have correlated residuals: ",),
    "shared_shocks": ("have good and bad periods together",),
    "repeated_identifier": ("The fit pools the rows and takes them as independent",),
    "ambiguous_row_labels": ("cannot be told apart by their labels",),
    "probit_not_normal": ("a normal error in the probit",),
    "untested_assumptions": ("rests on untested assumptions",),
    "predictive_misfit": ("The data are unlike what",),
    "wrong_sign": ("which is the wrong sign",),
    "influential_rows": ("Leave-one-out finds ",),
    "prior_matters": ("The prior on ", "Whether the interval excludes zero depends on the prior"),
    "priors_not_assessed": ("These could not be settled",),
}

#: The robustness check's verdict was these words, and then all its statements of one severity.
_VERDICT = "From refits under other assumptions: "
#: How each statement opens, with its kind and the values that the opening alone tells.
_STATEMENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "The data reject this fit's own model": ("model_rejected", {}),
    "The data reject ": ("model_kept", {}),
    "Under every model that is kept": ("models_agree", {}),
    "No model that is kept settles": ("models_agree", {}),
    "Under the one model that is kept": ("models_agree", {}),
    "The kept models agree": ("models_agree", {}),
    "That the ": ("depends_on_assumptions", {"signs_only": True}),
    "The sign of ": ("depends_on_assumptions", {"signs_only": True}),
    "The level of efficiency ": ("depends_on_assumptions", {}),
    "Like this fit, every refit": ("selection_untested", {}),
    "No fit is sound enough": ("refits_incomplete", {}),
    "For '": ("refits_incomplete", {}),
    "Refitting as ": ("refits_incomplete", {}),
    "The stated prior for ": ("refits_incomplete", {}),
}
#: How the verdict brings up each quantity, and which of a fit's numbers that is. The next range is the quantity's.
_QUANTITIES = {
    "output": ("the effect on (?:output|cost) ", "output"),
    "output_treated": ("the effect on the (?:output|cost) of the treated ", "output"),
    "frontier": ("the shift of the frontier ", "split"),
    "efficiency": ("the effect on efficiency ", "split"),
    "mean_efficiency": ("(?:mean|level of) efficiency ", "efficiency"),
}
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"

#: Text in quotes came from the user, and is never split or taken for code.
_QUOTED = r"""(?<!\w)'[^']*'|"[^"]*"|`[^`]*`"""
_SENTENCE = re.compile(rf"(?:{_QUOTED}|.)+?(?:[.?](?: |$)|$)", re.DOTALL)
_VERBS = (
    "add|centre|check|compare|compute|convert|correct|delete|drop|enter|fill|fit|give|keep|leave|look|make|merge|move"
    "|name|number|pass|put|remove|report|see|simplify|take|try|use|widen|write"
)
_INSTRUCTION = re.compile(rf"(?:(?:If|For|To|On) .*, |Or |Otherwise )?(?:{_VERBS}) ", re.IGNORECASE)
_ARGUMENTS = (
    "formula|inefficiency_mean|inefficiency|treatment|treated|noise|kind|endogeneity|law|dependence|tails|regimes"
    "|groups|panel|period|unit_effect|weights|priors|starts|cov|cluster|draws|tune|chains|target_accept"
    "|sheet|header|encoding|delimiter|decimal|text|missing_values"
)
_LITERAL = rf"""{_QUOTED}|\[(?:'[^']*'|"[^"]*"|[^\]'"])*\]|-?\d+(?:\.\d+)?|True|False"""
_CODE = re.compile(
    r"(?P<dropped>See model\.dropped\.)"
    rf"|(?<![\w.])(?P<call>(?:fit_mle|fit_map|sample|robustness|intervals|test|rho_u_zero)\((?:{_QUOTED}|[^()'\"`])*\))"
    rf"|(?<![\w.(\[])(?P<option>{_ARGUMENTS})=(?!=)(?P<value>{_LITERAL})?"
    rf"|{_QUOTED}"
)


def _findings_as_data(manifest: Manifest, groups: Groups) -> None:
    """Format 2 stored each finding as its text and its severity, and a model's warnings as text alone."""
    about_data, about_instruments = manifest.pop("warnings")
    manifest["model_findings"] = {
        "data": [_record(str(text), "warning") for text in about_data],
        "instruments": [_record(str(text), "warning") for text in about_instruments],
    }
    manifest["findings"] = _records([(entry["text"], entry["severity"]) for entry in manifest.get("findings", ())])

    examined = manifest.get("posterior", {}).get("examined", {})
    for part, entry in examined.items():
        examined[part] = {"failure": _parts(entry)} if isinstance(entry, str) else {"findings": _records(entry)}

    attrs = manifest["data"].attrs
    if isinstance(attrs.get("notes"), list):
        attrs["notes"] = [_note(note) for note in attrs["notes"]]


def _note(note: object) -> object:
    """A note on the data, with its finding if `read_table` wrote it."""
    if not isinstance(note, str) or not _FILE_NAME.match(note):
        return note
    (finding,) = findings_from([_record(note, "warning")])
    return Line.of(finding)


def _records(stored: Sequence[tuple[str, str]]) -> list[Record]:
    """Findings from their texts and severities. The robustness check's verdict gives one for each of its statements."""
    ranges = _ranges(" ".join(text for text, _ in stored if text.startswith(_VERDICT)))
    records = []
    for text, severity in stored:
        if text.startswith(_VERDICT):
            statements = _statements(text.removeprefix(_VERDICT))
            records += [_record_of_statement(statement, severity, ranges) for statement in statements]
        else:
            records.append(_record(text, severity))
    return records


def _record(text: str, severity: str) -> Record:
    fact, advice = _split_off_advice(text)
    return {
        "kind": _kind(text),
        "severity": severity,
        "about": None,
        "fact": fact,
        "remedy": _parts(advice),
        "values": {},
        "marks": {},
    }


def _kind(text: str) -> str:
    is_of_reading = _FILE_NAME.match(text)
    kinds = _KINDS_OF_READING | _KINDS if is_of_reading else _KINDS
    for kind, phrases in kinds.items():
        if any(phrase in text for phrase in phrases):
            return kind
    return "data_file" if is_of_reading else "other"


def _statements(verdict: str) -> Iterator[str]:
    statement = ""
    for sentence in _SENTENCE.findall(verdict):
        if statement and sentence.startswith(tuple(_STATEMENTS)):
            yield statement.rstrip()
            statement = ""
        statement += sentence
    yield statement.rstrip()


def _record_of_statement(statement: str, severity: str, ranges: dict[str, list[float]]) -> Record:
    """One statement of the verdict. The file says neither which models were kept nor how wide their intervals were."""
    known = (entry for opening, entry in _STATEMENTS.items() if statement.startswith(opening))
    kind, own_values = next(known, ("other", {}))
    values = {"ranges": ranges, "prob": None, "kept": None, "signs_only": False} | own_values
    record = _record(statement, severity) | {"kind": kind, "values": values}
    if kind == "depends_on_assumptions":
        for quantity, (subject, number) in _QUANTITIES.items():
            if re.search(subject, statement):
                return record | {"about": [number], "values": values | {"quantity": quantity}}
    return record


def _ranges(verdict: str) -> dict[str, list[float]]:
    """Each quantity's range over the kept models, to the digits that the verdict gave."""
    ranges = {}
    for quantity, (subject, _) in _QUANTITIES.items():
        found = re.search(rf"{subject}.{{0,2000}}?{_NUMBER} to {_NUMBER}", verdict)
        if found:
            ranges[quantity] = [float(found[1]), float(found[2])]
    return ranges


def _split_off_advice(text: str) -> tuple[str, str]:
    """The sentences that say what was found, and those that say what to do or name code. The first is always a fact."""
    first, *others = _SENTENCE.findall(text) or [""]
    fact = [first.rstrip()]
    advice: list[str] = []
    is_advice = False
    for sentence in others:
        continues_advice = is_advice and sentence.startswith(("If not, ", "Otherwise "))
        names_code = any(not isinstance(part, str) for part in _parts(sentence))
        is_advice = continues_advice or names_code or bool(_INSTRUCTION.match(sentence))
        (advice if is_advice else fact).append(sentence.rstrip())
    return " ".join(fact), " ".join(advice)


def _parts(text: str) -> list[str | Record]:
    """Text as the record of a message, in which each argument and call that it names is a part of its own."""
    parts: list[str | Record] = []
    end = 0
    for found in _CODE.finditer(text):
        code = _code(found)
        if code is not None:
            parts += [text[end : found.start()], code]
            end = found.end()
    return [*parts, text[end:]]


def _code(found: re.Match[str]) -> Record | None:
    """The record of what `_CODE` found, or None if that is to stay text. Only literals are read: nothing is run."""
    try:
        if found["dropped"]:
            return {"python": found["dropped"], "command_line": ""}
        if found["option"]:
            return {"option": found["option"], "value": ast.literal_eval(found["value"] or "...")}
        if found["call"]:
            call: Any = ast.parse(found["call"], mode="eval").body
            return {
                "call": call.func.id,
                "arguments": [ast.literal_eval(argument) for argument in call.args],
                "options": {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords},
            }
    except (ValueError, SyntaxError):
        return None
    return None


#: The first turns format 1 into format 2, in place, and so on.
MIGRATIONS: list[Callable[[Manifest, Groups], None]] = [_parameters_by_label, _findings_as_data]
