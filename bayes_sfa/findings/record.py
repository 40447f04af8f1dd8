"""Findings as the plain values of a saved fit. docs/formats.md describes them."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayes_sfa.findings.finding import NUMBERS, SEVERITIES, Finding
from bayes_sfa.messages import Call, Code, Either, Message, Option, RowLabels

Record = dict[str, Any]


def records_of(findings: Iterable[Finding]) -> list[Record]:
    """Each finding as a dict of plain values."""
    return [
        {
            "kind": finding.kind,
            "severity": finding.severity,
            "about": list(finding.about),
            "fact": finding.fact,
            "remedy": record_of_message(finding.remedy),
            "values": dict(finding.values),
            "marks": dict(finding.marks),
        }
        for finding in findings
    ]


def findings_from(records: Iterable[Mapping[str, Any]]) -> tuple[Finding, ...]:
    """Undo `records_of`. Raises ValueError for what it cannot have written.

    A kind that this release does not know is kept. A record whose "about" is None bears on what its kind does.
    """
    return tuple(_finding_from(record) for record in records)


def record_of_message(message: Message) -> list[str | Record]:
    """A message as a list of text, and of a dict for each piece of code."""
    return [part if isinstance(part, str) else _record_of_code(part) for part in message.parts]


def message_from(record: object) -> Message:
    """Undo `record_of_message`. Raises ValueError for what it cannot have written."""
    if not isinstance(record, list):
        raise ValueError("a message is not a list of parts")
    return Message(*(part if isinstance(part, str) else _code_from(part) for part in record))


def _finding_from(record: object) -> Finding:
    match record:
        case {
            "kind": str(kind),
            "severity": str(severity),
            "about": list() | None as about,
            "fact": str(fact),
            "remedy": remedy,
            "values": dict(values),
            "marks": dict(marks),
        }:
            if severity not in SEVERITIES:
                raise ValueError(f"a finding has the unknown severity {severity[:40]!r}")
            if not all(isinstance(number, str) and number in NUMBERS for number in about or ()):
                raise ValueError("a finding is about numbers that no fit has")
            if not all(isinstance(text, str) for pair in marks.items() for text in pair):
                raise ValueError("a finding's marks are not text")
            return Finding(fact, severity, marks, kind=kind, remedy=message_from(remedy), values=values, about=about)
    raise ValueError("a finding lacks one of its parts, or has one of the wrong type")


def _record_of_code(code: Code) -> Record:
    if isinstance(code, Option):
        return {"option": code.name, "value": _record_of_value(code.value)}
    if isinstance(code, Call):
        arguments = _record_of_value(list(code.arguments))
        return {"call": code.name, "arguments": arguments, "options": _record_of_value(code.options)}
    if isinstance(code, Either):
        return {"python": code.python, "command_line": code.command_line}
    return {"rows": code.text}


def _code_from(record: object) -> Code:
    match record:
        case {"option": str(name), "value": value}:
            return Option(name, _value_from(value))
        case {"call": str(name), "arguments": list(arguments), "options": dict(options)}:
            named = {str(key): _value_from(value) for key, value in options.items()}
            return Call(name, *_value_from(arguments), **named)
        case {"python": str(python), "command_line": str(command_line)}:
            return Either(python, command_line)
        case {"rows": str(text)}:
            return RowLabels(text)
    raise ValueError("a message has a part of an unknown kind")


def _record_of_value(value: Any) -> Any:
    """An argument's value, which may hold a call, as the value of ``priors=`` holds a prior."""
    if isinstance(value, Call):
        return _record_of_code(value)
    if isinstance(value, Mapping):
        return {key: _record_of_value(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_record_of_value(item) for item in value]
    return value


def _value_from(record: Any) -> Any:
    if isinstance(record, dict) and record.keys() == {"call", "arguments", "options"}:
        return _code_from(record)
    if isinstance(record, dict):
        return {key: _value_from(item) for key, item in record.items()}
    if isinstance(record, list):
        return [_value_from(item) for item in record]
    return record
