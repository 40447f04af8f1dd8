"""Whoever follows a message's remedy gets the answer of the model that was written rightly in the first place.

A case makes a mistake, takes the remedy from the message's parts, and applies it. The result must equal that of
settings written out here, in another way where there is one, and the message must be gone.
"""

import warnings
from dataclasses import dataclass, field
from inspect import signature

import numpy as np
import pandas as pd
import pytest
import remedy_sites
from evaluations import PANEL, rounds
from staggered import POOLED, staggered

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.checks.data.structure import structure_notes
from bayes_sfa.checks.fit.caveats import of_design
from bayes_sfa.errors import PackageWarning
from bayes_sfa.messages import Call, Option
from bayes_sfa.model.description import model_of


def _farms(rows=360):
    rng = np.random.default_rng(0)
    x, z, road, price, eta, luck, slack, spare = rng.standard_normal((8, rows))
    village, year = np.arange(rows) // 12, np.arange(rows) % 2
    d = 1 * (0.6 + road + 0.3 * x + eta > 0)  # most take part
    seed = 0.3 * x + price + 0.5 * spare
    y = 0.5 * x + 0.2 * seed + 0.3 * d + 0.15 * luck - 0.6 * abs(slack)
    columns = {"y": y, "x": x, "z": z, "road": road, "price": price, "seed": seed, "d": d, "x1": z, "x2": price}
    frame = pd.DataFrame(columns).assign(x3=road, village=village, year=year, district=village // 3, simulated=True)
    return frame.assign(w=rng.uniform(1, 3, rows), number=village % 3, offer=np.maximum(d, road > 0))


FARMS, YEARS = _farms(), rounds(120)  # simulated
SHOCK = np.random.default_rng(1).standard_normal(60)
PLAIN = {"data": FARMS, "formula": "y ~ x"}
JOIN = {"data": FARMS, "formula": "y ~ x + d", "treatment": "d ~ x + road"}
IN_PANEL = PANEL | {"data": YEARS, "treatment": "d ~ z + offer"}
NO_PANEL = {"panel": None}
LEAVERS = YEARS.assign(d=YEARS.d.mask((YEARS.year == 2020) & (YEARS.farm < 110), 1))
VILLAGES = FARMS.assign(y=FARMS.y + 0.5 * SHOCK[FARMS.village])
SEASONS = rounds(300, 3, villages=20).pipe(
    lambda rows: rows.assign(y=rows.y + 0.3 * SHOCK[rows.village * 3 + rows.year % 3])
)
PLOTS = YEARS.assign(number=(YEARS.farm - 100) // 20)
TWO_KINDS = FARMS.assign(y=FARMS.y - 3 * (FARMS.price > -0.15))
ZONES = FARMS.assign(zone=1 * (FARMS.z > 0), post=FARMS.year).eval("started = zone * post")
OFFERED = FARMS.assign(offer=np.maximum(FARMS.d, (FARMS.d == 0).cumsum() <= 3))
GROWING = staggered(growth=0.2).pipe(lambda rows: rows.assign(length=rows.since.where(rows.d == 1, -1)))
HEAVY = PLAIN | {"data": FARMS.assign(y=FARMS.y + 2 * FARMS.z * (FARMS.index % 8 == 0)), "tails": "heavy"}
FIT, SHORT = {"fit": {}}, {"draws": 19, "random_seed": 1, "progressbar": False}


def ask(name, *arguments, **options):
    """The settings that fit a model and put a question to the fit."""
    return FIT | {"ask": Call(name, *arguments, **options)}


def attempt(settings):
    """Do what some settings say, and return the answer. An error is the caller's to catch."""
    settings = dict(settings)
    fit, question, checks, file = (settings.pop(name, None) for name in ("fit", "ask", "checks", "file"))
    if file is not None:
        reading = {name: settings.pop(name) for name in list(settings) if name in READING}
        settings["data"] = sfa.read_table(file, **reading)
        if "formula" not in settings:
            return {"table": settings["data"].reset_index(drop=True)}
    model = sfa.Frontier(**settings)
    design = model_of(model).design
    answer, findings = fingerprint(design), [*design.findings, *structure_notes(design)]
    if checks:
        findings += of_design(design)
    if fit is not None:
        estimate = model.fit_mle(**fit)
        findings = estimate.findings
        answer |= {"estimates": estimate.params.to_numpy(), "errors": estimate.std_errors.to_numpy()}
        if question is not None:
            result = getattr(estimate, question.name)(*question.arguments, **question.options)
            answer["result"] = numbers_of(result)
    for finding in findings:
        warnings.warn(PackageWarning(finding.remedy), stacklevel=1)
    return answer


def numbers_of(result):
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").to_numpy()
    return str(result)


def fingerprint(design):
    """What makes a model, however it was spelt: its rows, each equation's span, its units and its assumptions."""
    matrices, specification = design.matrices, design.specification
    probe = np.random.default_rng(0).standard_normal(len(design.kept))
    answer = {"rows": design.every_row, "outcome": matrices.outcome, "treated": matrices.treated}
    answer |= {"inputs": matrices.inputs, "weights": matrices.units.weights, "instruments": len(design.instruments)}
    for block in matrices.blocks:
        terms = matrices.matrix(block).T
        answer[block] = terms @ np.linalg.lstsq(terms, probe, rcond=None)[0]
    levels = [matrices.units.groups_at(number) for number in range(len(design.labels.levels))]
    answer["units"] = np.array([pd.factorize(codes)[0] for codes in (matrices.units.codes, *levels)])
    return answer | {"model": f"{specification.kind} {specification.assumptions} {specification.correlations}"}


def outcome_of(settings):
    """The answer, or None after an error, and every message that was given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = attempt(settings)
        except sfa.Error as error:
            return None, [error.message]
    return answer, [each.message.message for each in caught if isinstance(each.message, PackageWarning)]


def offers(message):
    """A message's remedies. Settings that a comma joins, after "write" or "In full", are one."""
    found, is_joined = [], False
    for part in message.parts:
        if isinstance(part, Call) or (isinstance(part, Option) and part.value is not ...):
            if is_joined and found[-1][0].name in ("formula", "treatment"):
                found[-1].append(part)
            else:
                found.append([part])
        is_joined = part == ", " and bool(found)
    return found


def offers_from(site, messages):
    made = [offer for message in messages for offer in offers(message)]
    return [offer for offer in made if any(remedy_sites.comes_from(part, site) for part in offer)]


READING = set(signature(sfa.read_table).parameters)
OF_MODEL, OF_FIT = set(signature(sfa.Frontier).parameters), set(signature(sfa.Frontier.fit_mle).parameters)


def applied(settings, part):
    """The settings after one part of a remedy, which goes to whichever call takes it."""
    if isinstance(part, Call):
        return settings | ({"fit": dict(part.options)} if part.name == "fit_mle" else FIT | {"ask": part})
    if part.name in OF_MODEL | READING:
        return settings | {part.name: part.value}
    if part.name in OF_FIT:
        return settings | {"fit": settings["fit"] | {part.name: part.value}}
    question = settings["ask"]
    return settings | ask(question.name, *question.arguments, **question.options | {part.name: part.value})


@dataclass
class Case:
    """`wrong` draws a remedy from `site`. With it, and what it says `in_words`, the answer is that of `wrong | right`.

    `choice` picks among several remedies from that site. `stays` is for a message that rightly remains.
    """

    site: str
    wrong: dict
    right: dict
    in_words: dict = field(default_factory=dict)
    choice: int = 0
    stays: bool = False


def bar(text, **others):
    return {"data": FARMS, "formula": text, **others}


def labelled(yes, no, **others):
    return JOIN | {"data": FARMS.assign(d=np.where(FARMS.d, yes, no)), **others}


REWRITTEN, CHOICES = "design/formula/offers:in_place_of:*", "design/data/treatment:_choices:treated"
TREATMENT, INPUT = "design/formula/bars:_instrumented:treatment", "design/formula/bars:_instrumented:input_equations"
DETERMINANTS, GROUPS = "design/formula/bars:_with_determinants:inefficiency", "design/arguments:with_groups:groups"
AS_NUMBERS = {"data": FARMS, "treated": None}
SEED = {"formula": "y ~ x + seed", "input_equations": "seed ~ price + x"}
AS_GROUPS = NO_PANEL | {"groups": "farm"}
STAGGER, SELECTION = "checks/data/staggering:with_exposure:*", "analysis/hypotheses/selection"
WEIGHTED, EXOGENOUS = JOIN | {"weights": "w"}, JOIN | {"endogeneity": "none"}
BOTH, BY_VILLAGE = {"endogeneity": "both"}, {"fit": {"cluster": "village"}}
CLUSTERED = JOIN | {"data": VILLAGES.drop(columns="district"), "checks": True}
TWICE = {"data": YEARS.assign(y=YEARS.x * 0.5 - np.resize(abs(FARMS.z), 360)).set_index("farm"), "formula": "y ~ x"}
TWICE |= {"checks": True}
AGAINST_THE_RULE = FARMS.assign(offer=0).head(20)
BY_OFFER = JOIN | {"treatment": "d ~ offer"}
LONG = "Took part in the second phase of the improved seed and extension programme"

CASES = [
    # A bar, under each of its meanings
    Case(DETERMINANTS, bar("y ~ x | z + price"), {"formula": "y ~ x", "inefficiency": "price + z"}),
    Case(DETERMINANTS, bar("y ~ x | z", inefficiency="d"), {"formula": "y ~ x", "inefficiency": "z + d"}),
    Case(REWRITTEN, bar("y ~ x | village + year"), {"formula": "y ~ x + year + C(village)"}, choice=1),
    Case(REWRITTEN, bar("y ~ x | district^year"), {"formula": "y ~ x + C(district) * C(year)"}),
    Case(TREATMENT, bar("y ~ x + d | x + road"), JOIN),
    Case(TREATMENT, bar("y ~ x | d | road"), JOIN),
    Case(TREATMENT, bar("y ~ x | d ~ road"), JOIN),
    Case(TREATMENT, bar("y ~ x | 0 | (d ~ road)"), JOIN),
    Case(
        TREATMENT, bar("y ~ x | year | d ~ road"), {"formula": "y ~ x + year + d", "treatment": "d ~ x + year + road"}
    ),
    Case(INPUT, bar("y ~ x + seed | x + price"), SEED),
    Case(INPUT, bar("y ~ x | seed ~ price"), SEED),
    Case(REWRITTEN, JOIN | {"treatment": "d ~ road | number"}, {"treatment": "d ~ C(number) + road"}),
    Case(REWRITTEN, JOIN | {"treatment": "d ~ x | road"}, JOIN),
    Case(
        REWRITTEN,
        bar("y ~ x + seed + z", input_equations=["seed ~ x | price", "z ~ road"]),
        {"input_equations": ["seed ~ x + price", "z ~ road"]},
    ),
    # Other habits
    Case(REWRITTEN, bar("y x1-x3"), {"formula": "y ~ z + price + road"}),
    Case(REWRITTEN, bar("y ~ x1-x3"), {"formula": "y ~ I(z - road)"}, choice=1),
    Case(
        "design/formula/random_terms:answer_to_random_terms:*",
        bar("y ~ x + (1 | village)"),
        PLAIN | {"groups": "village"},
    ),
    Case(GROUPS, bar("y ~ x + (1 | village)", groups="district"), PLAIN | {"groups": ["district", "village"]}),
    # The treated
    Case(CHOICES, labelled("Ndiyo", "Hapana"), AS_NUMBERS, choice=1),
    Case(CHOICES, labelled("Improved", "Local"), AS_NUMBERS),
    Case(CHOICES, labelled("No-till", "Plough"), AS_NUMBERS, choice=1),
    Case(CHOICES, labelled(1, 2), AS_NUMBERS),
    Case(CHOICES, labelled(LONG, "Waiting"), AS_NUMBERS),
    Case(CHOICES, labelled("Participated", "Non-participant", treated="participant"), AS_NUMBERS),
    # Missing values
    Case(
        "design/build:_refuse_missing:missing",
        JOIN | {"data": FARMS.assign(x=FARMS.x.mask(FARMS.index < 9)), "missing": "raise"},
        {"data": FARMS.assign(y=FARMS.y.mask(FARMS.index < 9)), "missing": "drop"},
    ),
    Case(
        "design/build:_refuse_lost_arm:missing",
        JOIN | {"data": FARMS.assign(y=FARMS.y.where(FARMS.d == 1))},
        {"formula": "y ~ x", "missing": "choice"},
        {"formula": "y ~ x"},
    ),
    # Arguments that do not go together
    Case(
        "design/arguments:_check_inefficiency_mean:law", PLAIN | {"inefficiency_mean": "z"}, {"law": "truncated_normal"}
    ),
    Case("design/arguments:_check_membership:classes", PLAIN | {"membership": "z"}, {"classes": 2}),
    Case(
        "design/arguments:_caliper:caliper", JOIN | {"matching": "nearest", "caliper": 0}, {"caliper": np.inf}, choice=1
    ),
    Case("design/arguments:_refuse_empty_switch:*", PLAIN | {"failures": ""}, {"failures": "1"}, choice=1),
    Case("design/arguments:_refuse_empty_switch:*", IN_PANEL | {"transient": " "}, {"transient": "1"}, choice=1),
    Case(
        "model/priors/keys:_checked:endogeneity",
        JOIN | {"priors": {"rho_u_zero": 1}},
        {"endogeneity": "noise", "priors": None},
        {"priors": None},
    ),
    # Panels and groups
    Case(GROUPS, IN_PANEL | {"regimes": True}, AS_GROUPS, NO_PANEL),
    Case(
        GROUPS, IN_PANEL | {"failures": "1", "groups": "village"}, NO_PANEL | {"groups": ["village", "farm"]}, NO_PANEL
    ),
    Case(
        GROUPS, IN_PANEL | {"data": LEAVERS, "groups": "village"}, NO_PANEL | {"groups": ["village", "farm"]}, NO_PANEL
    ),
    Case(
        GROUPS,
        IN_PANEL | {"data": YEARS.query("joined == 1"), "treatment": "d ~ z", "formula": "y ~ x + d"},
        AS_GROUPS,
        NO_PANEL,
    ),
    Case(
        "design/data/structure:_if_numbers_restart:panel",
        IN_PANEL | {"data": PLOTS, "panel": "number"},
        {"panel": "farm"},
    ),
    Case(
        "checks/data/numbering:restarting_numbers:panel",
        {"data": PLOTS.drop(columns="farm"), "formula": "y ~ x", "panel": "number"},
        {"data": PLOTS, "panel": "farm"},
    ),
    Case(
        "checks/data/numbering:restarting_numbers:groups",
        PLAIN
        | {
            "data": VILLAGES.assign(district=FARMS.village // 10, number=FARMS.village % 10).drop(columns="village"),
            "groups": "number",
        },
        {"data": VILLAGES, "groups": "village"},
    ),
    Case(
        "checks/data/structure:_without:groups",
        PLAIN | {"data": FARMS.assign(name=FARMS.village * 2), "groups": ["village", "name"]},
        {"groups": "village"},
    ),
    Case("checks/data/structure:_check_level:groups", bar("y ~ x + C(village)", groups="village"), PLAIN, PLAIN),
    Case(
        "design/formula/exposure:learn_cells:treatment",
        POOLED | {"data": staggered(), "formula": "y ~ x + C(year) + exposure(d)", "treatment": None},
        {"treatment": "d ~ 1"},
    ),
    Case(STAGGER, POOLED | {"data": GROWING}, {"formula": "y ~ x + C(year) + C(length)"}),
    Case(
        "checks/data/over_time:_add_periods:*",
        IN_PANEL | {"formula": "y ~ x + d"},
        {"formula": "y ~ x + d + I(year > 2020) + I(year > 2021)"},
    ),
    Case(
        "checks/data/over_time:_recoding:endogeneity",
        {"data": ZONES, "formula": "y ~ zone * post", "treatment": "zone ~ 1"},
        {"treatment": "started ~ 1", "formula": "y ~ started + post + zone", "endogeneity": "none"},
        {"treatment": "started ~ 1", "formula": "y ~ zone + post + started"},
    ),
    # Selection
    Case(
        "checks/data/first_stage:_complete_separation:endogeneity",
        JOIN | {"data": FARMS.assign(offer=FARMS.d), "treatment": "d ~ x + offer"},
        {"treatment": "d ~ x", "endogeneity": "none"},
        {"treatment": "d ~ x"},
    ),
    Case("checks/data/first_stage:check_separation:endogeneity", BY_OFFER | {"data": OFFERED}, {"endogeneity": "none"}),
    Case("checks/data/outcome:_wrong_skew:kind", PLAIN | {"data": FARMS.assign(y=-FARMS.y)}, {"kind": "cost"}),
    # The checks of a fit that need only its data
    Case("checks/fit/clustering:_remedy:groups", CLUSTERED, {"groups": "village"}),
    Case(
        "checks/fit/clustering:_remedy:panel",
        {"data": YEARS, "formula": "y ~ x + C(year) + d", "checks": True},
        {"panel": "farm"},
    ),
    Case("checks/fit/identifiers:_remedy:panel", TWICE, {"data": TWICE["data"].reset_index(), "panel": "farm"}),
    Case("checks/fit/identifiers:_remedy:groups", TWICE, {"data": TWICE["data"].reset_index(), "groups": "farm"}),
    Case(
        "checks/fit/shocks:_remedy:groups",
        IN_PANEL | {"data": SEASONS, "checks": True},
        {"data": SEASONS.eval("cell = village * 3 + year % 3"), "groups": ["village", "cell"]},
    ),
    Case(
        "checks/fit/overlap:poor_overlap:matching",
        JOIN | {"data": FARMS.assign(x=FARMS.x + 3.5 * FARMS.d), "checks": True},
        {"matching": "nearest"},
    ),
    # Standard errors
    Case("checks/fit/clustering:_remedy:fit_mle", CLUSTERED | FIT, BY_VILLAGE),
    Case(
        "checks/fit/identifiers:_remedy:fit_mle",
        TWICE | FIT,
        {"data": TWICE["data"].reset_index(), "fit": {"cluster": "farm"}},
    ),
    Case("checks/fit/shocks:_remedy:fit_mle", IN_PANEL | {"data": SEASONS} | FIT, BY_VILLAGE),
    Case(
        "checks/data/structure:structure_notes:fit_mle",
        PLAIN | {"data": VILLAGES.assign(w=np.exp(SHOCK[FARMS.village] / 2)), "groups": "village", "weights": "w"},
        BY_VILLAGE | {"groups": None},
        {"groups": None},
    ),
    Case(
        "inference/mle/solution:checked_cov:fit_mle",
        JOIN | {"groups": "village"} | FIT,
        BY_VILLAGE | {"groups": None},
        {"groups": None},
    ),
    Case("inference/mle/solution:checked_cov:cluster", JOIN | {"fit": {"cov": "cluster"}}, BY_VILLAGE),
    Case(
        "design/clusters:cluster_codes:cluster",
        IN_PANEL | {"fit": {"cluster": "year"}},
        {"fit": {"cov": "cluster", "cluster": "farm"}},
        choice=1,
    ),
    Case("inference/mle/diagnosis:_of_standard_errors:cov", WEIGHTED | {"fit": {"cov": "hessian"}}, FIT),
    Case(
        "inference/mle/diagnosis:_few_in_all:cov",
        {"data": YEARS[YEARS.farm < 109], "formula": "y ~ x", "panel": "farm", "fit": {"cov": "sandwich"}},
        FIT,
    ),
    # Questions for a fit
    Case(f"{SELECTION}:exogeneity:endogeneity", EXOGENOUS | ask("test", "exogeneity"), BOTH),
    Case(f"{SELECTION}:_require_estimated:endogeneity", EXOGENOUS | ask("test", "rho_v"), BOTH),
    Case(
        f"{SELECTION}:_require_estimated:endogeneity",
        EXOGENOUS | ask("test", "rho_v"),
        {"endogeneity": "noise"},
        choice=1,
    ),
    Case(
        f"{SELECTION}:_require_estimated:unit_effect",
        IN_PANEL | {"unit_effect": False} | ask("test", "rho_v"),
        {"unit_effect": True},
    ),
    Case("analysis/breakdown:obstacle:endogeneity", EXOGENOUS | ask("breakdown"), BOTH),
    Case(
        "analysis/hypotheses/wald:joint:block",
        PLAIN | {"inefficiency": "z"} | ask("test", "joint"),
        ask("test", "joint", block="inefficiency"),
    ),
    Case(
        "analysis/hypotheses/wald:_refuse_boundary:test",
        PLAIN | ask("test", "linear", restrictions="sigma_u = 0"),
        ask("test", "inefficiency"),
        choice=1,
    ),
    Case(
        "analysis/hypotheses/wald:_refuse_boundary:tails",
        HEAVY | ask("test", "linear", restrictions="outlier_share = 0"),
        {"tails": "normal", "ask": None},
        {"ask": None},
    ),
    Case(
        "analysis/hypotheses/no_inefficiency:_skewness_test:method",
        HEAVY | {"data": HEAVY["data"].head(60)} | ask("test", "inefficiency", method="skewness", **SHORT),
        ask("test", "inefficiency", **SHORT),
    ),
    Case(
        "analysis/hypotheses/no_inefficiency:inefficiency:intervals",
        HEAVY | {"weights": "w"} | ask("test", "inefficiency"),
        ask("intervals", method="score"),
    ),
    Case(
        "analysis/intervals:interval_table:intervals",
        PLAIN | {"weights": "w"} | ask("intervals", "profile"),
        ask("intervals", method="score"),
    ),
    Case(
        "analysis/intervals:interval_table:intervals",
        PLAIN | {"weights": "w"} | ask("intervals", "profile"),
        ask("intervals", method="wald"),
        choice=1,
    ),
    Case(
        "inference/mle/diagnosis:_use_intervals:intervals",
        PLAIN | {"data": FARMS.assign(y=-FARMS.y)} | FIT,
        ask("intervals"),
        stays=True,
    ),
    Case("analysis/mixtures:_require:*", PLAIN | {"data": TWO_KINDS} | ask("class_probabilities"), {"classes": 2}),
    Case(
        "model/laws/interface:of_part:transient",
        {"data": YEARS.head(90), "formula": "y ~ x", "panel": "farm"} | ask("efficiency", part="transient"),
        {"transient": "1"},
    ),
    Case(
        "analysis/efficiency/scores:model_of_rows:given",
        BY_OFFER | ask("efficiency", data=AGAINST_THE_RULE),
        ask("efficiency", data=FARMS.head(20), given="residual"),
    ),
    Case(
        "analysis/predictive/prediction:_model_of_rows:self_selected",
        BY_OFFER | ask("predict", AGAINST_THE_RULE),
        ask("predict", FARMS.head(20), self_selected=False),
    ),
    Case(
        "analysis/technology/regularity:regularity_table:logged",
        PLAIN | ask("regularity", inputs=["x"]),
        {"data": FARMS.assign(land=np.exp(FARMS.x)), "formula": "y ~ log(land)"} | ask("regularity", inputs=["land"]),
    ),
    Case("results/estimate::test", JOIN | ask("rho_u_zero"), ask("test", "rho_u")),
    Case("results/estimate::intervals", JOIN | ask("plot_rho_u"), ask("intervals", "profile", params=["rho_u"])),
    # Too many parts, or the wrong one
    Case("checks/fit/mixtures:needless_class:classes", PLAIN | {"classes": 2} | FIT, {"classes": 1}),
    Case("model/extensions/base:unused:*", PLAIN | {"tails": "heavy"} | FIT, {"tails": "normal"}),
    Case(
        "model/extensions/failures:boundaries:classes",
        PLAIN | {"data": TWO_KINDS, "failures": "1"} | FIT,
        {"failures": None, "classes": 2},
        {"failures": None},
    ),
]


def follow(case, patch):
    remedy_sites.record_origins(patch)
    _, messages = outcome_of(case.wrong)
    remedies = offers_from(case.site, messages)
    assert len(remedies) > case.choice, list(map(str, messages))
    settings = case.wrong | case.in_words
    for part in remedies[case.choice]:
        settings = applied(settings, part)

    answer, messages = outcome_of(settings)
    assert answer is not None, str(messages[0])
    assert case.stays or not offers_from(case.site, messages), list(map(str, messages))
    right, messages = outcome_of(case.wrong | case.right)
    assert right is not None, str(messages[0])
    assert answer.keys() == right.keys()
    for name, expected in right.items():
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_frame_equal(answer[name], expected)
        elif isinstance(expected, str):
            assert answer[name] == expected
        else:
            np.testing.assert_allclose(answer[name], expected, rtol=1e-5, atol=1e-6, err_msg=name)


def as_parameter(case):
    is_slow = any(name in case.wrong | case.right for name in ("fit", "checks"))
    return pytest.param(case, id=case.site, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("case", list(map(as_parameter, CASES)))
def test_following_a_remedy_gives_the_answer_of_the_right_model(case, monkeypatch):
    follow(case, monkeypatch)


def text_file(text, encoding="utf-8"):
    return lambda path: path.write_bytes(text.encode(encoding))


def workbook(path):
    with pd.ExcelWriter(path) as book:
        FARMS.head(8).to_excel(book, sheet_name="first", index=False)
        FARMS.tail(8).to_excel(book, sheet_name="second", index=False)


def stata(values, labels):
    return lambda path: FARMS[["y"]].assign(x=values).to_stata(path, write_index=False, value_labels={"x": labels})


COUNTRIES = "country,y\nNA,1\nZA,2\nKE,3\nUG,4\n"
PEOPLE = "name,y\nJosé,1\nMüller,2\n"
SIZES = np.arange(len(FARMS)) % 3 + 1
REFUSED = np.where(FARMS.index < 5, -9, np.arange(len(FARMS)))
#: The file's ending, what writes it, and a case whose right settings may name other data.
FILE_CASES = [
    (".csv", text_file(COUNTRIES), Case("io/reading::text", {}, {"text": "country"})),
    (".csv", text_file("a;b\n1.5;1\n2,5;2\n3.5;3\n"), Case("io/reading::decimal", {}, {"decimal": "."})),
    (".csv", text_file(PEOPLE, "cp1252"), Case("io/reading::encoding", {"encoding": "utf-8"}, {"encoding": "latin-1"})),
    (
        ".csv",
        text_file("a,b\n" + "1,2\n3,4\n" * 5 + "\n\nc,d\n" + "7,8\n9,10\n" * 5),
        Case("io/reading::header", {}, {"header": 14}),
    ),
    (".csv", text_file("land,maize\nha,kg\n1.5,1200\n0.8,650\n2,900\n"), Case("io/reading::*", {}, {"skip_rows": 2})),
    (".xlsx", workbook, Case("io/reading::sheet", {}, {"sheet": 0})),
    (".dta", stata(REFUSED, {-9: "Refused"}), Case("io/reading::missing_values", {}, {"missing_values": [-9]})),
    (
        ".dta",
        stata(SIZES, {1: "small", 2: "medium", 3: "large"}),
        Case(
            "design/data/columns:_text_for_numbers:labels",
            {"formula": "y ~ log(x)"},
            {"file": None, "data": FARMS.assign(x=SIZES)},
        ),
    ),
]


@pytest.mark.parametrize(("ending", "write", "case"), FILE_CASES, ids=[case.site for *_, case in FILE_CASES])
def test_following_the_readers_remedy_gives_the_right_table(ending, write, case, tmp_path, monkeypatch):
    write(path := tmp_path / f"farms{ending}")
    follow(Case(case.site, case.wrong | {"file": path}, case.right), monkeypatch)


COMMAND_SITE = "cli/options:check_method:cluster"


@pytest.mark.slow
def test_the_commands_remedy_for_groups_under_maximum_likelihood_clusters_by_them(tmp_path):
    VILLAGES.to_csv(path := tmp_path / "farms.csv", index=False)
    words = ["fit", str(path), "--formula", "y ~ x", "--groups", "village", "--method", "mle"]
    with pytest.raises(sfa.Error) as refusal:
        cli.options.check_method(cli.options.resolve(args := cli._parse(words)))
    advice = args.dialect(refusal.value.message).rpartition(" with ")[2].rstrip(".").split()
    described = cli.options.resolve(cli._parse([*words, *advice]))
    followed = described.build().fit_mle(cluster=described.fit["cluster"])
    np.testing.assert_allclose(
        followed.std_errors, sfa.Frontier("y ~ x", VILLAGES).fit_mle(cluster="village").std_errors, rtol=1e-4
    )


def test_every_remedy_with_a_value_has_a_case():
    followed = {COMMAND_SITE, *(case.site for case in CASES), *(case.site for *_, case in FILE_CASES)}
    listed = [remedy_sites.NO_REMEDY, remedy_sites.EXAMPLES, *remedy_sites.NOT_FOLLOWED.values()]
    excused, sites = set(" ".join(listed).split()), remedy_sites.all_sites()
    assert sorted(sites - followed - excused) == [], "Give each a case here, or its reason in remedy_sites.py."
    assert sorted((followed | excused) - sites) == [], "These are no longer in the source."
    assert sorted(followed & excused) == []


def test_the_search_finds_values_that_are_advised_and_not_those_that_are_quoted():
    source = """
def check(law, name):
    raise Error(Option("law", law), Option("tails"), Option("kind", "cost"), Option(name, 2), Call("fit", a=...))
"""
    assert remedy_sites.sites_in("m", source) == {"m:check:kind", "m:check:*"}
