"""What a fit's answer rests on, in the words of a reader who is no statistician."""

from bayes_sfa.checks.data.rounds import compares_changes
from bayes_sfa.design.recipe import Design
from bayes_sfa.report.sections.shared import channels_of
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import listing

_SHAPES = (
    "The data do not record what is bad luck and what is inefficiency, so that split rests on assumptions about how "
    "each varies among producers."
)
_UNRELATED = {"noise": "how efficient a producer is", "inefficiency": "any hidden advantage other than efficiency"}
_ONLY: dict[tuple[str, ...], str] = {
    ("frontier",): "no effect on efficiency",
    ("inefficiency",): "no effect on what is attainable",
}


def assumptions(design: Design, labels: Labels, outcome: str) -> list[str]:
    """What must be true for the answer to hold. `outcome` is what to call that."""
    if design.treatment_name is None:
        own = " in its own group" * (design.specification.groups is not None)
        return [f"The model compares each producer with the best practice{own}, given what the data record. {_SHAPES}"]
    trends = f"{outcome} would otherwise have changed alike for those who took part and those who did not"
    strategy = headline.strategy(design)
    if strategy == "instruments":
        names = [f"“{labels.column(name)}”" for name in _excluded_columns(design)]
        named = listing(names, 3, write=str, last=" and ", more=" and {} more")
        text = (
            f"Producers chose whether to take part. To allow for that, {named} must sway the choice and affect "
            f"{outcome} in no other way. The data cannot prove this."
        )
        text += f" The model also assumes that {trends}." * compares_changes(design)
    elif strategy == "trends":
        text = f"The model compares before with after, and assumes that {trends}. The data cannot prove this."
    elif strategy == "exogenous":
        text = (
            "Those who took part must be like those who did not, apart from what the model records, as after a "
            "lottery. If they differ in other ways, that is mistaken for an effect."
        )
    else:
        text = "Producers chose whether to take part, and only mathematical assumptions allow for that."
    if unrelated := _UNRELATED.get(headline.endogeneity(design)):
        text += f" Taking part is assumed to be unrelated to {unrelated}."
    only = _ONLY.get(channels_of(design))
    return [f"{text} {_SHAPES}" + f" The model allows {only}." * bool(only)]


def sample(design: Design, labels: Labels) -> str:
    """Whom the data cover."""
    stated, known, rows = design.specification, design.labels, len(design.index)
    text = f"{rows:,} observations"
    if known.producers is not None:
        periods = "" if known.periods is None else f" over {len(known.periods)} period{'s' * (len(known.periods) > 1)}"
        text += f" of {len(known.producers):,} producers{periods}"
    if known.groups is not None:
        text += f" in {len(known.groups):,} groups (one for each “{labels.column(stated.groups)}”)"
    if design.treatment_name is not None:
        joined = f"{design.matrices.choices.treated.sum():,.0f}"
        text += f"; {joined} of them are of participants" if stated.panel is None else f"; {joined} producers took part"
        if labels.programme != labels.treatment:
            text += f" (recorded as “{labels.treatment.removeprefix(f'{labels.programme}: ')}”)"
    text = f"The data are {text}."
    if dropped := len(design.dropped):
        text += f" Another {dropped:,} had gaps, and {'were' if dropped > 1 else 'was'} left out."
    return text + f" They are weighted by “{labels.column(stated.weights)}”." * (stated.weights is not None)


def _excluded_columns(design: Design) -> list[str]:
    """The columns behind the excluded terms, apart from those that the outcome's equations read too."""
    included = design.recipe.columns(*design.outcome_blocks)
    read = (name for term in design.instruments for name in design.term_columns["gamma"][term])
    return list(dict.fromkeys(name for name in read if name not in included))
