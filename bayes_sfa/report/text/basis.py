"""What a fit's answer rests on, in the words of a reader who is no statistician: the assumptions and the sample."""

from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import is_difference_in_differences
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.subject import channels_of
from bayes_sfa.report.text.wording import counted
from bayes_sfa.text import listing

_ERROR_LAWS = (
    "The data do not record what is bad luck and what is inefficiency, so that split rests on assumptions about how "
    "each varies among producers."
)
#: What taking part is assumed to be unrelated to, by the setting of ``endogeneity=``.
_UNRELATED = {"noise": "how efficient a producer is", "inefficiency": "any hidden advantage other than efficiency"}
#: What the model rules out when the treatment has only one channel.
_RULED_OUT: dict[tuple[str, ...], str] = {
    ("frontier",): "The model allows no effect on efficiency.",
    ("inefficiency",): "The model allows no effect on what is attainable.",
}


def assumptions(design: Design, labels: Labels, outcome: str) -> list[str]:
    """The paragraphs on what must be true for the answer to hold. `outcome` is what to call the outcome."""
    if not design.compares_arms:
        best = "the best practice" if design.specification.groups is None else "the best practice in its own group"
        opening = f"The model compares each producer with {best}, given what the data record."
        return [" ".join([opening, *_chosen_inputs(design, labels, outcome), _ERROR_LAWS])]
    sentences = [_identification(design, labels, outcome), *_chosen_inputs(design, labels, outcome)]
    if headline.endogeneity(design) in _UNRELATED:
        sentences.append(f"Taking part is assumed to be unrelated to {_UNRELATED[headline.endogeneity(design)]}.")
    sentences.append(_ERROR_LAWS)
    if channels_of(design) in _RULED_OUT:
        sentences.append(_RULED_OUT[channels_of(design)])
    return [" ".join(sentences)]


def _chosen_inputs(design: Design, labels: Labels, outcome: str) -> list[str]:
    """What separates each input's effect from the choice to use it."""
    sentences = []
    for chosen in design.recipe.inputs:
        if chosen.instruments:
            names = _in_quotes(_excluded_columns(design, "pi", chosen.instruments), labels)
            sentences.append(
                f"Producers chose “{labels.column(chosen.column)}”, so {names} must sway that and affect {outcome} in "
                "no other way."
            )
    return sentences


def _in_quotes(columns: list[str], labels: Labels) -> str:
    return listing([f"“{labels.column(name)}”" for name in columns], 3, write=str, last=" and ", more=" and {} more")


def _identification(design: Design, labels: Labels, outcome: str) -> str:
    """What separates the effect from the choice to take part."""
    trends = f"{outcome} would otherwise have changed alike for those who took part and those who did not"
    strategy = headline.strategy(design)
    if strategy == "trends":
        return f"The model compares before with after, and assumes that {trends}. The data cannot prove this."
    if strategy == "exogenous":
        return (
            "Those who took part must be like those who did not, apart from what the model records, as after a "
            "lottery. If they differ in other ways, that is mistaken for an effect."
        )
    if strategy == "laws":
        return "Producers chose whether to take part, and only mathematical assumptions allow for that."
    instruments = _in_quotes(_excluded_columns(design, "gamma", design.instruments), labels)
    text = (
        f"Producers chose whether to take part. To allow for that, {instruments} must sway the choice and affect "
        f"{outcome} in no other way. The data cannot prove this."
    )
    if is_difference_in_differences(design):
        text += f" The model also assumes that {trends}."
    return text


def sample(design: Design, labels: Labels) -> str:
    """Whom the data cover."""
    specification, members = design.specification, design.labels
    text = f"The data are {len(design.index):,} observations"
    if members.producers is not None:
        text += f" of {len(members.producers):,} producers"
        if members.periods is not None:
            text += f" over {counted(len(members.periods), 'period')}"
    levels = [f"{len(level.labels):,} groups (one for each “{labels.column(level.name)}”)" for level in members.levels]
    if levels:
        text += f" in {' and '.join(levels)}"
    if design.treatment_name is not None:
        joiners = f"{design.matrices.joined.sum():,.0f}"
        if specification.panel is None:
            text += f"; {joiners} of them are of participants"
        else:
            text += f"; {joiners} producers took part"
        if labels.programme != labels.treatment:
            text += f" (recorded as “{labels.treated_values}”)"
    sentences = [f"{text}."]
    if design.before_matching is not None:
        total = len(design.before_matching.kept)
        sentences.append(f"They were chosen from {total:,}, so that participants and others are alike.")
    elif len(design.choice_only):
        sentences.append(f"For another {len(design.choice_only):,} {design.unit_name}s, only the choice is used.")
    dropped = len(design.dropped)
    if dropped:
        sentences.append(f"Another {dropped:,} had gaps, and {'were' if dropped > 1 else 'was'} left out.")
    if specification.weights is not None:
        sentences.append(f"They are weighted by “{labels.column(specification.weights)}”.")
    return " ".join(sentences)


def _excluded_columns(design: Design, block: str, terms: tuple[str, ...]) -> list[str]:
    """The columns behind the excluded terms, apart from those that the outcome's equations read too."""
    included = design.recipe.columns(*design.outcome_blocks)
    columns = [name for term in terms for name in design.term_columns[block][term]]
    return list(dict.fromkeys(name for name in columns if name not in included))
