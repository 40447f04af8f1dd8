"""The transform that gives each class after the first its own `variance_share` and `mean_inefficiency`."""

from typing import Any, NamedTuple

from bayes_sfa.inference.nuts.transforms.chain import compiled_method
from bayes_sfa.inference.nuts.transforms.mean_inefficiency import MeanInefficiency
from bayes_sfa.inference.nuts.transforms.variance_share import VarianceShare
from bayes_sfa.numerics.jit import compiled
from bayes_sfa.numerics.types import Codes, Floats

_share_forward, _share_pull_back = (compiled_method(VarianceShare, name) for name in ("forward", "pull_back"))
_mean_forward, _mean_pull_back = (compiled_method(MeanInefficiency, name) for name in ("forward", "pull_back"))


@compiled
def _of_class(places: Codes, share: VarianceShare, mean: MeanInefficiency) -> tuple[VarianceShare, MeanInefficiency]:
    """The first class's two transforms, moved to another class's places."""
    sigma_u, sigma_v, beta = places[0], places[1], places[2]
    return (
        VarianceShare(share.applies, sigma_u, sigma_v, share.unit_sd, share.average_noise, share.average_location),
        MeanInefficiency(
            sigma_u,
            beta,
            mean.delta,
            mean.mu,
            mean.from_mean_square,
            mean.scale_terms,
            mean.location_terms,
            mean.projection,
        ),
    )


class LaterClasses(NamedTuple):
    """It is a loop, so that one compiled density serves any number of classes."""

    places: Codes  # a row for each class: its sigma_u, its sigma_v, and the first coefficient of its frontier
    share: VarianceShare
    mean: MeanInefficiency

    def forward(self, values: Floats) -> tuple[float, list[Any]]:
        log_jacobian, saved = 0.0, []
        for number in range(len(self.places)):
            share, mean = _of_class(self.places[number], self.share, self.mean)
            of_share, share_saved = _share_forward(share, values)
            of_mean, mean_saved = _mean_forward(mean, values)
            log_jacobian += of_share + of_mean
            saved.append((share_saved, mean_saved))
        return log_jacobian, saved

    def pull_back(self, saved: list[Any], gradient: Floats) -> None:
        for number in range(len(self.places)):  # no class's transform reads another's output, so any order will do
            share, mean = _of_class(self.places[number], self.share, self.mean)
            _mean_pull_back(mean, saved[number][1], gradient)
            _share_pull_back(share, saved[number][0], gradient)

    def inverse(self, values: Floats) -> None:
        for sigma_u, sigma_v, beta in self.places:
            self.mean._replace(sigma_u=sigma_u, beta=beta).inverse(values)
            self.share._replace(sigma_u=sigma_u, sigma_v=sigma_v).inverse(values)
