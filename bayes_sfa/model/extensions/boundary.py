"""A boundary or a limit of the parameters on which the search for an optimum can end, and what that means."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from bayes_sfa.findings import EVERY_NUMBER, SERIOUS, Kind
from bayes_sfa.findings.kinds.of_estimate import AT_BOUNDARY
from bayes_sfa.messages import Text
from bayes_sfa.numerics.types import Mask

#: An estimate this close to an open end of its range, in the range's own units, counts as having reached it.
TOLERANCE = 1e-4


class Nature(Enum):
    """How much of the usual theory holds on a boundary."""

    #: An ordinary outcome, as rho_u = 0 is. The fit counts as regular.
    ORDINARY = auto()
    #: A closed end of a range. The other parameters are as regular as in a model that holds this one there.
    CLOSED_END = auto()
    #: A true maximum, but one at which the information is singular.
    SINGULAR = auto()
    #: No maximum: the likelihood keeps rising towards a limit that no value of the parameters reaches.
    LIMIT = auto()
    #: A limit in which one of the errors vanishes, so that a few rows determine the fit.
    ERROR_VANISHES = auto()

    @property
    def is_limit(self) -> bool:
        """Whether the search was still on its way to a point that it cannot reach."""
        return self in (Nature.LIMIT, Nature.ERROR_VANISHES)


@dataclass(frozen=True, eq=False)
class Boundary:
    """A boundary that an estimate has reached.

    Attributes
    ----------
    name
        What `Curvature.flags` and the finding's values call it.
    place
        The place in ``theta`` of the parameter that lies on it. Standard errors are found with that one held there.
    fact, remedy, severity, about, kind
        Those of its finding.
    instead
        What the remedy then points to: "sample" for the posterior, or "intervals" for those that hold on a boundary.
    mark
        A few words for that parameter's row in a table of estimates.
    lost
        The other parameters that are not identified there, and are held too.
    drifting
        Parameters that move along a ridge there. They have no standard errors, but the others' errors allow for them.
    mark_of_others
        A few words for the rows of those that are lost or drifting.
    explains_flatness
        Whether any direction in which the likelihood is flat belongs to this boundary's ridge.
    distorts_errors
        Whether all the other standard errors may be too small.
    """

    name: str
    nature: Nature
    place: int
    fact: str
    mark: str
    remedy: Text = ""
    instead: Literal["sample", "intervals"] | None = None
    severity: str = SERIOUS
    about: tuple[str, ...] = EVERY_NUMBER
    kind: Kind = AT_BOUNDARY
    lost: Mask | None = None
    drifting: Mask | None = None
    mark_of_others: str = "not identified on that boundary"
    explains_flatness: bool = False
    distorts_errors: bool = False


def no_wald(value: float) -> str:
    """The mark of a parameter that lies on a closed end of its range."""
    return f"on its boundary of {value:g}; Wald inference does not apply"
