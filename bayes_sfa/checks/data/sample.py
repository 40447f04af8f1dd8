"""What a reader must know of a sample that was matched, or in which some rows count only for their choices."""

from collections.abc import Iterator

from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_choices
from bayes_sfa.linear.sample.balance import balance_table, counts_in_words
from bayes_sfa.linear.sample.matching import before_matching
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import joined, listing

#: A standardised difference beyond which a regression's adjustment cannot be trusted (Rubin 2001).
_POORLY_BALANCED = 0.25


def check_sample(design: Design) -> Iterator[Finding]:
    """Say which rows the frontier leaves out, and warn if matching has left the two groups unlike."""
    whole, matched = before_matching(design)
    others, unit = whole.matrices.choice_only, design.unit_name
    if others is not None:
        count, treated, total = len(others.outcome), int(others.chosen.sum()), len(whole.matrices.choices.outcome)
        yield of_choices.CHOICE_ONLY.note(
            f"{count:,} of {total:,} {unit}s, {treated:,} of them treated, lack the outcome or one of its terms. They "
            "count only in the treatment equation.",
            rows=count,
            treated=treated,
            total=total,
        )
    if matched is None:
        return
    fact = f"{counts_in_words(whole, matched)} The others count only in the treatment equation."
    if whole.instruments:
        fact += f" The score leaves out the instruments: {listing(whole.instruments, 8, write=str)}."
    yield of_choices.MATCHED.note(fact, rows=matched.sum(), total=len(matched), instruments=whole.instruments)

    differences = balance_table(whole, matched)["difference_matched"]
    poor = differences[differences.abs() > _POORLY_BALANCED]
    if len(poor):
        remedy = Message(
            "Narrow ", Option("caliper"), ", or add squares and products of those terms to ", Option("treatment"), "."
        )
        if design.specification.matching == "support":
            remedy = Message("Trimming does not balance the groups. For that, match with the nearest neighbours.")
        sizes = joined(f"{term} by {difference:.2f}" for term, difference in poor.head(5).items())
        yield of_choices.POOR_BALANCE.warning(
            f"After matching, the two groups still differ, in standard deviations: {sizes}.",
            remedy,
            differences=poor.to_dict(),
        )
