"""The first step of the robustness check: which shapes of the errors are worth sampling.

Variants are judged by their modes, with Akaike's score: the log-likelihood less the number of parameters. The search
goes forward from the fit's own model. It adopts the change that gains most, for as long as one gains clearly, and drops
any earlier change that is then no longer needed.
"""

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE
from bayes_sfa.analysis.comparison.modes import Mode, mode_near, mode_of
from bayes_sfa.analysis.robustness.variants import PAPER, Variant, Variants
from bayes_sfa.inference.fit import Fit
from bayes_sfa.model.extensions.base import Turn

#: The most variants that are sampled as rivals of the best, besides those that always are.
_MOST_RIVALS = 2


class Screen:
    """The modes of a model's variants. `fit` is that of the variant `base`, to which every other adds."""

    def __init__(self, variants: Variants, base: Variant, fit: Fit) -> None:
        self.variants, self.base, self._fit = variants, base, fit
        self.modes: dict[Variant, Mode] = {base: mode_of(fit)}

    def score(self, variant: Variant) -> float:
        """Akaike's score, with a higher charge for a doubted extension. It is minus infinity if there is no model."""
        if variant not in self.modes:
            model = self.variants.model(variant)
            if model is None:
                return -float("inf")
            nearest = max(self.modes, key=lambda other: (-len(other ^ variant), self.modes[other].score))
            self.modes[variant] = mode_near(model, self.modes[nearest], self._fit)
            for change in self.variants.in_order(variant):
                if change.doubted is not None:
                    mode = self.modes[variant]
                    self.modes[variant] = mode.less(change.doubted.places(model.layout).sum() * mode.further_bic_charge)
        return self.modes[variant].score

    def best_shape(self) -> Variant:
        """Search forward. A change that gains nothing on the first round is not tried on later ones."""
        changes = self.variants.changes
        names = [name for name, change in changes.items() if change.turn is not Turn.SELECTION and change.has_mode]
        best = self.base
        # The periods may be lacking only from a formula that another change brings.
        promising = [
            name
            for name in names
            if self.score(best | {name}) > self.score(best) or (name != PAPER and best | {name} not in self.modes)
        ]
        for _ in names:
            leader = max(
                filter(self._is_affordable, (best | {name} for name in promising)), key=self.score, default=best
            )
            if not self.score(leader) > self.score(best) + LEAST_DIFFERENCE:
                break
            best = max([leader, *(leader - {name} for name in sorted(best - self.base))], key=self.score)
        return best

    def _is_affordable(self, variant: Variant) -> bool:
        """Whether it adds at most one doubted extension. With two, the mode alone can take a hundred times as long."""
        return sum(change.doubted is not None for change in self.variants.in_order(variant)) <= 1

    def rivals(self, best: Variant) -> list[Variant]:
        """The screened variants that the data might keep beside the best, the likeliest first."""
        standing = [
            variant
            for variant in list(self.modes)
            if variant not in (best, self.base)
            and self._needs_every_change(variant)
            and not self.modes[variant].is_clearly_worse(self.modes[best])
        ]
        return sorted(standing, key=self.score, reverse=True)

    def _needs_every_change(self, variant: Variant) -> bool:
        """Whether it beats each smaller variant that was screened."""
        return all(self.score(variant) > self.score(other) for other in list(self.modes) if other < variant)


def to_sample(screen: Screen, best: Variant) -> list[Variant]:
    """The shapes to sample besides the fit's own: those that always are, the best, and its nearest rivals."""
    always = [screen.base | single for single in screen.variants.singles(Turn.ALWAYS)]
    rivals = [variant for variant in screen.rivals(best) if variant not in always]
    shapes = dict.fromkeys([*always, best, *rivals[:_MOST_RIVALS]])
    return [variant for variant in shapes if screen.variants.model(variant) is not None]
