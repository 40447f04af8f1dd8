"""The descriptions that a file keeps of its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bayes_sfa.errors import Error
from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.attrs import VariableLabels
from bayes_sfa.io.reading.cells import tidy
from bayes_sfa.io.reading.encodings import decode_each
from bayes_sfa.io.reading.request import Request
from bayes_sfa.messages import Message, Option

#: One for each column, in order. A column without one has None or "".
Descriptions = Sequence[str | None]


def by_name(names: Iterable[str], descriptions: Descriptions) -> VariableLabels:
    """Each column's label on one line, unless it only repeats the name."""
    texts = (tidy((text or "").replace("\n", " ")) for text in descriptions)
    return VariableLabels({name: text for name, text in zip(names, texts, strict=False) if text not in ("", name)})


def decoded(descriptions: Descriptions, others: Iterable[bytes], request: Request, *, unicode: bool) -> Descriptions:
    """Decode labels that were read as Latin-1, with the file's `others` as evidence. Failing that, leave them out."""
    if all(text.isascii() for text in descriptions if text):
        return descriptions
    raw = [(text or "").encode("latin-1") for text in descriptions]
    trial = replace(request, findings=[])
    try:
        read = decode_each([*raw, *others], trial, unicode=unicode)
    except Error:
        warn_of_unread_labels(request)
        return [text if text and text.isascii() else None for text in descriptions]
    # These programs cut a long label short as a matter of course, so only a guess at the encoding needs a warning.
    if not of_input.GUESSED_ENCODING.among(request.findings):
        request.findings.extend(of_input.GUESSED_ENCODING.among(trial.findings))
    return [read[text] for text in raw]


def warn_of_unread_labels(request: Request) -> None:
    """Say, once, that some labels could not be read."""
    if not of_input.UNREAD_VARIABLE_LABELS.among(request.findings):
        request.warn(
            of_input.UNREAD_VARIABLE_LABELS,
            "some variable labels are in an unclear encoding, and were left out.",
            Message("To keep them, name it with ", Option("encoding"), "."),
        )
