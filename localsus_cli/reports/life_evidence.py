"""The failures of a life, measured against the structures that agree with what is known."""

from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.life import Instants
from localsus_cli.insights.design_point import DesignPoint
from localsus_cli.insights.modes import modes_by_criteria
from localsus_cli.insights.weighting import quantile, standard_errors
from localsus_cli.methods.contract import WeightedSamples
from localsus_cli.sampling.mixture import Shape, effective_size

_NEIGHBOURS = 30  # of a most likely point, whose times give its own
_NOISE = 3.0  # standard errors


@dataclass(frozen=True)
class Standing:
    instants: Instants
    samples: WeightedSamples

    def _centre(self, values: Array) -> Array:
        """What doesn't show above the noise is left at 0, where it most likely is."""
        mean = self.samples.weights @ values
        return np.where(np.abs(mean) > _NOISE * standard_errors(self.samples, values), mean, 0.0)

    def normal_scores(self, points: Array) -> Array:
        """With mean 0 and variance 1 among the standing structures."""
        known, own = (
            self.instants.correlated_normals(each)[:, self.instants.own]
            for each in (self.samples.points, points)
        )
        centre = self._centre(known)
        return (own - centre) / np.sqrt(1 + self._centre((known - centre) ** 2 - 1)).clip(1e-6)

    def scores(self, failures: WeightedSamples, shares: Array) -> list[tuple[Array, Array]]:
        """By each input's mean and by its std: the derivative of the logarithm of P_F, and its error.

        A field in time has none, since its periods don't vary one by one.
        """
        instants, known, found = self.instants, self.samples, []
        failing, standing = (
            instants.scores(failures.points, shares),
            instants.scores(known.points, known.weights),
        )
        for own, usual in ((failing.mean, standing.mean), (failing.std, standing.std)):
            centre = self._centre(usual)
            values = shares @ own - centre
            errors = np.hypot(standard_errors(failures, own), standard_errors(known, usual) * (centre != 0))
            values[[each for name in instants.life.fields for each in instants.groups[name]]] = np.nan
            found.append((values[instants.own], errors[instants.own]))
        return found

    def design_points(self, failures: WeightedSamples) -> list[tuple[DesignPoint, Array]]:
        """Each mode among the stated inputs, and its most likely instant."""
        instants, known = self.instants, self.samples.points[:, self.instants.own]
        centre = self._centre(known)
        shape = Shape.of(
            known - centre, self.samples.weights, effective_size(self.samples.weights), leeway=1.0
        )
        white, found = shape.stretch(failures.points[:, instants.own] - centre, -1), []
        for mode in modes_by_criteria(replace(failures, points=white), None):
            near = np.argsort(((white - mode.point) ** 2).sum(axis=1))[:_NEIGHBOURS]
            instant = np.array(
                [quantile(column, failures.weights[near], 0.5) for column in failures.points[near].T]
            )
            instant[instants.own] = point = centre + shape.stretch(mode.point[None])[0]
            found.append((DesignPoint(mode, point, "inferred"), instant))
        return found
