"""The base of the methods that a `Frontier` has before it is fitted."""

from collections.abc import Iterable

from bayes_sfa.findings import EVERY_NUMBER
from bayes_sfa.model.description import Described
from bayes_sfa.results.provenance import Carrier, carrying, provenance


class Unfitted(Described):
    """A model whose answers carry what the checks of its data found."""

    def _with_findings(self, answer: Carrier, about: Iterable[str] = EVERY_NUMBER) -> Carrier:
        """Attach what the checks of the data found about these numbers, and whether the data are simulated."""
        return carrying(answer, provenance(self._model.design.findings, self._model.design.simulated), about)
