"""Running a fit's optional checks, tables and figures, so that a failure in one becomes a finding and stops nothing."""

import os
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from bayes_sfa.errors import Error
from bayes_sfa.findings.finding import EVERY_NUMBER, Finding, Kind, ranked
from bayes_sfa.findings.record import findings_from, message_from, record_of_message, records_of
from bayes_sfa.messages import Message
from bayes_sfa.text import capitalised, joined

Result = TypeVar("Result")

INCOMPLETE = Kind("incomplete", EVERY_NUMBER, "Part of the analysis could not be completed.", priority=90)

#: The tests set this environment variable, so that a bug in an optional part fails them and is not just reported.
STRICT = "BAYES_SFA_STRICT"


@dataclass
class Ledger:
    """What a fit's optional parts found, and why any failed, by the part's name, such as "the robustness check"."""

    found: dict[str, tuple[Finding, ...]] = field(default_factory=dict)
    failed: dict[str, Message] = field(default_factory=dict)

    def attempt(self, part: str, make: Callable[[], Result], *, writes: bool = False) -> Result | None:
        """Return ``make()``, or None if it fails, which is then a finding until another attempt succeeds.

        For a part that `writes` a file, a failure of the disk is raised, since the other files would meet it too.
        """
        self.failed.pop(part, None)
        try:
            return make()
        except Exception as error:
            if writes and isinstance(error.__cause__ or error, OSError):
                raise
            if os.environ.get(STRICT) and not isinstance(error, Error | MemoryError):
                raise
            if os.environ.get("BAYES_SFA_TRACEBACK"):
                traceback.print_exc()
            self.failed[part] = _cause(error)
            return None

    def check(self, part: str, find: Callable[[], Iterable[Finding]]) -> None:
        """Run a check, and keep its findings in place of those of an earlier run."""
        self.found[part] = self.attempt(part, lambda: tuple(find())) or ()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """All of them, ranked. Parts that failed for one cause share a finding."""
        found = [finding for findings in self.found.values() for finding in findings]
        for cause in dict.fromkeys(self.failed.values()):
            parts = [part for part in self.failed if self.failed[part] == cause]
            named = joined(parts)
            found.append(INCOMPLETE.warning(f"{capitalised(named)} could not be completed.", cause, parts=parts))
        return ranked(found)

    def record(self, parts: Collection[str]) -> dict[str, dict[str, Any]]:
        """Some parts' entries as plain values for a saved fit: each one's "findings", its "failure", or both."""
        record: dict[str, dict[str, Any]] = {}
        for part, findings in self.found.items():
            if findings:
                record[part] = {"findings": records_of(findings)}
        for part, cause in self.failed.items():
            record.setdefault(part, {})["failure"] = record_of_message(cause)
        # The ledger's own order is kept, since it decides that of equally ranked findings.
        return {part: entry for part, entry in record.items() if part in parts}

    def restore(self, record: Mapping[str, Any]) -> None:
        """Undo `record`. Raises ValueError for what it cannot have written."""
        for part, entry in record.items():
            is_named = isinstance(part, str) and part != ""
            if not is_named or not isinstance(entry, dict) or not entry.keys() & {"findings", "failure"}:
                raise ValueError("an analysis is stored without its name, or without its findings")
            if "findings" in entry:
                self.found[part] = findings_from(entry["findings"])
            if "failure" in entry:
                self.failed[part] = message_from(entry["failure"])


def _cause(error: Exception) -> Message:
    """Why a part failed, in words for the user."""
    if isinstance(error, Error):
        return error.message
    if isinstance(error, MemoryError):
        return Message("There was too little memory.")
    cause = type(error).__name__
    detail = " ".join(str(error).split())[:300].rstrip(".")
    if detail:
        cause += f": {detail}"
    return Message(f"The cause was unexpected ({cause}). The fit is not affected.")
