"""A saved fit keeps its findings as data, and those of an older file, which were text, become data with nothing lost.

The fits of format_2_findings were saved by the release that wrote that format, with the script beside them.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from samples import TESTS

import bayes_sfa as sfa
from bayes_sfa.findings import KINDS, OTHER, Finding, Ledger
from bayes_sfa.findings.kinds import of_data, of_input
from bayes_sfa.findings.record import findings_from, records_of
from bayes_sfa.io import migrations, records
from bayes_sfa.io.codec import Decoder, Encoder
from bayes_sfa.messages import Call, Either, Message, Option, RowLabels

OLD = TESTS / "format_2_findings"
OLD_FILES = [
    TESTS / folder / name for folder in ("format_1", "format_2", OLD) for name in ("estimate.nc", "posterior.nc")
]
REMEDY = Message(
    "Try ",
    Option("treated"),
    Option("text", ["a", ...]),
    Option("priors", {"beta": Call("sfa.Prior", "Normal", sigma=2.5)}),
    Call("fit_mle", starts=50),
    Either(" in Python", ""),
    RowLabels("2 rows (first: 0, 4)"),
)
FINDING = of_data.OUTLIERS.serious("A fact.", REMEDY, rows=np.array([0, 4]), size=np.inf)
FINDING = FINDING.bearing_on("efficiency").marking({"sigma_u": "a mark"})


def contents(path):
    """A file's manifest and groups, in the current format."""
    return records.read_record(path, lambda *both: both)


def as_stored(path, monkeypatch):
    """A file's manifest as it was written."""
    with monkeypatch.context() as patch:
        patch.setattr(records, "MIGRATIONS", [])
        return contents(path)[0]


def through_json(value):
    encoder = Encoder()
    text = json.dumps(encoder.value(value), allow_nan=False)
    return Decoder(encoder.runs()).value(json.loads(text))


def words(texts):
    return sorted(word for text in texts for word in re.findall(r"[\w.-]*\w", text))


def migrated(*stored):
    """Findings from the texts and severities that format 2 held for an analysis."""
    return findings_from(through_json(migrations._records(stored)))


def test_every_part_of_a_finding_comes_back():
    (back,) = findings_from(through_json(records_of([FINDING])))
    assert vars(back) == vars(FINDING)


def test_a_ledger_comes_back_with_its_findings_and_its_failures():
    ledger = Ledger({"one": (FINDING,), "not saved": (FINDING,)}, {"one": Message("Again."), "two": REMEDY})
    back = Ledger()
    back.restore(through_json(ledger.record(["two", "one", "never run"])))
    assert back == Ledger({"one": (FINDING,)}, ledger.failed)
    assert list(back.failed) == ["one", "two"]


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_migration_gives_each_old_finding_a_kind_and_keeps_its_every_word(path, monkeypatch):
    old = as_stored(path, monkeypatch)
    new, _ = contents(path)
    pairs = [
        (old["warnings"][0], new["model_findings"]["data"]),
        (old["warnings"][1], new["model_findings"]["instruments"]),
        ([entry["text"] for entry in old.get("findings", ())], new["findings"]),
    ]
    for part, entry in old.get("posterior", {}).get("examined", {}).items():
        pairs.append(([text for text, _ in entry], new["posterior"]["examined"][part]["findings"]))
    for texts, stored in pairs:
        findings = findings_from(stored)
        assert words(text.removeprefix("From refits under other assumptions: ") for text in texts) == words(
            f"{finding.fact} {finding.remedy}" for finding in findings
        )
        assert [finding.fact for finding in findings if finding.kind not in KINDS.keys() - {OTHER.name}] == []
        assert [finding.fact for finding in findings if re.search(r"\w=|\w\(\)|model\.\w", finding.fact)] == []


def test_every_kind_that_the_migration_gives_is_declared():
    of_statements = {kind for kind, _ in migrations._STATEMENTS.values()}
    assert {*migrations._KINDS, *migrations._KINDS_OF_READING, *of_statements, "data_file"} - KINDS.keys() == set()


def test_an_old_estimate_has_each_of_its_findings_once_and_knows_the_notes_on_its_file():
    fit = sfa.load(OLD / "estimate.nc")
    kinds = [finding.kind for finding in fit.findings]
    expected = ["second_heading", "dropped_rows", "outliers", "wrong_skew", "weak_instruments"]
    assert [kinds.count(kind) for kind in expected] == [1] * len(expected)
    assert "other" not in kinds
    of_file, of_author = fit.model.data.attrs["notes"]
    assert Option("header", 2) in of_file.finding.remedy.parts
    assert type(of_author) is str


def test_an_old_posterior_keeps_its_verdicts_and_their_ranges_when_it_is_saved_again(tmp_path):
    fit = sfa.load(OLD / "posterior.nc")
    kinds = {finding.kind for finding in fit.findings}
    assert {"dropped_rows", "prior_matters", "model_kept", "models_agree", "depends_on_assumptions"} <= kinds
    assert not kinds & {"other", "untested_assumptions"}
    ranges = next(finding.values["ranges"] for finding in fit.findings if finding.kind == "model_kept")
    expected = json.loads((OLD / "ranges.json").read_text())
    assert ranges == {quantity: pytest.approx(ends, abs=5e-4) for quantity, ends in expected.items()}

    fit.save(tmp_path / "again.nc")
    again, _ = contents(tmp_path / "again.nc")
    assert again["posterior"]["examined"] == {
        part: {"findings": records_of(findings_from(entry["findings"]))}
        for part, entry in contents(OLD / "posterior.nc")[0]["posterior"]["examined"].items()
    }
    assert records_of(findings_from(again["findings"])) == records_of(fit.findings)


def test_an_old_verdict_gives_a_finding_for_each_statement_about_its_own_number():
    warning = (
        "From refits under other assumptions: The data reject this fit's own model: its leave-one-out score is 9.1 "
        "below that of 'heavy' (standard error 2.0). Report the range over the models that are kept ('heavy' and "
        "'regimes'), and not this fit's intervals. That the effect on efficiency is positive rests on assuming that "
        "the noise has no outliers: it is positive under 'regimes', and of unsettled sign under 'heavy' (in all, "
        "-4.12e-05 to 0.210). Like this fit, every refit takes the choice to join to be unrelated to the noise. That "
        'is untested, and all the effects rest on it. To test it, fit with endogeneity="both".'
    )
    note = (
        "From refits under other assumptions: No model that is kept settles the sign of the effect on cost (-0.300 to "
        "1524) or the effect on the cost of the treated (-0.200 to 0.100). Under the one model that is kept, mean "
        "efficiency is 0.610 to 0.700."
    )
    rejected, sign, untested, *notes = migrated((warning, "warning"), (note, "note"))
    assert (rejected.kind, untested.kind) == ("model_rejected", "selection_untested")
    assert [(finding.kind, finding.severity) for finding in notes] == [("models_agree", "note")] * 2
    assert (sign.kind, sign.about, sign.values["signs_only"]) == ("depends_on_assumptions", ("split",), True)
    assert not rejected.values["signs_only"]
    assert Option("endogeneity", "both") in untested.remedy.parts
    assert rejected.values["ranges"] == {
        "output": [-0.3, 1524],
        "output_treated": [-0.2, 0.1],
        "efficiency": [-4.12e-05, 0.21],
        "mean_efficiency": [0.61, 0.7],
    }


def test_old_advice_becomes_code_but_users_names_stay_text_and_nothing_is_run(tmp_path):
    fact = "The level 'a. Use law=1' is odd. Nobody has it."
    call = f"fit_mle(starts=[x for x in {{'{tmp_path.as_posix()}'}}])"
    advice = f"Use fit_mle(cluster='farm no.'), text=['a]', \"it's\"] or {call}. If not, so be it."
    (finding,) = migrated((f"{fact} {advice}", "serious"))
    assert (finding.kind, finding.severity, finding.fact) == ("other", "serious", fact)
    code = [part for part in finding.remedy.parts if not isinstance(part, str)]
    assert code == [Call("fit_mle", cluster="farm no."), Option("text", ["a]", "it's"])]
    assert str(finding.remedy).endswith(f"{call}. If not, so be it.")


def test_an_analysis_that_had_failed_is_still_said_to_have(tmp_path, monkeypatch):
    manifest = as_stored(TESTS / "format_2" / "posterior.nc", monkeypatch)
    manifest["posterior"]["examined"] = {"the robustness check": "Try more draws=."}
    migrations.MIGRATIONS[1](manifest, {})
    ledger = Ledger()
    ledger.restore(manifest["posterior"]["examined"])
    (finding,) = ledger.findings
    assert finding.kind == "incomplete" and Option("draws") in finding.remedy.parts


def load_with(tmp_path, change):
    """The estimate of format 2, which has one dropped row, after a change to its migrated manifest."""
    manifest, groups = contents(TESTS / "format_2" / "estimate.nc")
    change(manifest)
    records.write_record(tmp_path / "fit.nc", manifest, groups)
    return sfa.load(tmp_path / "fit.nc")


def old_words(kind, count):
    return [kind.warning(f"Old words {number}.") for number in range(count)]


@pytest.mark.parametrize(
    ("stored", "kept"),
    [
        ([], 0),
        (old_words(of_data.DROPPED_ROWS, 1), 0),
        (old_words(of_data.DROPPED_ROWS, 2), 2),
        (old_words(of_input.HIDDEN_SHEET, 1), 1),
        ([Finding("Of no kind.")], 1),
        ([replace(FINDING, kind="of_a_later_release")], 1),
    ],
    ids=["a later check", "the same kind", "one has gone", "not found again", "no kind", "an unknown kind"],
)
def test_a_stored_finding_gives_way_only_to_a_current_one_of_its_kind(tmp_path, stored, kept):
    fit = load_with(tmp_path, lambda manifest: manifest["model_findings"].update(data=records_of(stored)))
    assert sum(finding in stored for finding in fit.findings) == kept
    current = [finding for finding in of_data.DROPPED_ROWS.among(fit.findings) if finding not in stored]
    assert len(current) == 1


def test_a_fit_with_an_argument_that_this_release_does_not_know_is_refused(tmp_path):
    with pytest.raises(sfa.Error, match=r"an argument that this release .* does not know: 'of_a_later_release'"):
        load_with(tmp_path, lambda manifest: manifest["specification"].update(of_a_later_release="1"))


@pytest.mark.parametrize(
    "damage",
    [
        {"severity": "grave"},
        {"about": ["profit"]},
        {"about": "output"},
        {"fact": None},
        {"kind": ["outliers"]},
        {"values": [1]},
        {"marks": {"sigma_u": 1}},
        {"remedy": "text"},
        {"remedy": [{"call": "open", "arguments": "a.txt", "options": {}}]},
        {"remedy": [{"pickle": "cos\nsystem"}]},
    ],
    ids=str,
)
def test_a_finding_that_no_release_can_have_written_is_refused_when_the_file_is_opened(tmp_path, damage):
    (record,) = records_of([FINDING])
    with pytest.raises(sfa.Error, match=r"Cannot load .*ValueError: a (finding|message)"):
        load_with(tmp_path, lambda manifest: manifest["model_findings"].update(data=[record | damage]))


@pytest.mark.parametrize("record", [{"": {"findings": []}}, {"a check": "text"}, {"a check": {}}, {1: {"failure": []}}])
def test_an_analysis_that_no_release_can_have_stored_is_refused(record):
    with pytest.raises(ValueError, match="an analysis is stored without"):
        Ledger().restore(record)
