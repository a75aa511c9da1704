"""What an estimate tends to at each analysis, and how the analyses vary together.

Variances are those of a trial that is to have one patient, so they are large early on, when few
have entered. Covariances come from each patient's influence on each analysis.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.sequential.cuts import TwinsSeen
from composize.stats.trial import Trial, Weights


class Terms(NamedTuple):
    """Analyses are on the last axes. Any before them hold a stack of such terms."""

    benefit: Floats  # the log ratio, positive for benefit
    used: Floats  # the variance that the test uses
    covariance: Floats  # the true one

    def row(self) -> Floats:
        return np.concatenate([self.benefit, self.used, self.covariance.ravel()])

    def effects(self, log_margin: float) -> Floats:
        """The mean of each z, for one patient."""
        return np.asarray((self.benefit + log_margin) / np.sqrt(self.used))

    @property
    def correlation(self) -> Floats:
        deviation = np.sqrt(np.diag(self.covariance))
        return np.asarray(self.covariance / np.outer(deviation, deviation))


def split_row(rows: Floats, vectors: int, length: int) -> list[Floats]:
    """So many vectors of one length, and then a square matrix."""
    *parts, rest = np.split(rows, length * np.arange(1, vectors + 1), axis=-1)
    return [*parts, rest.reshape(*rest.shape[:-1], round(rest.shape[-1] ** 0.5), -1)]


def row_terms(rows: Floats, analyses: int) -> Terms:
    return Terms(*split_row(rows, 2, analyses))


class Sampler(NamedTuple):
    """How a method finds its Terms. Rows are averaged over batches before they become terms."""

    row: Callable[[Sequence[float], int], Floats]  # from the dates, and a stream
    batches: int  # in one chunk of work; 1 if the row is an integral
    terms: Callable[[Floats, int], Terms] = row_terms


def efficient(benefit: Floats, variance: Floats) -> Terms:
    """An estimate that uses all of its information has independent increments."""
    return Terms(benefit, variance, np.minimum(variance[..., :, None], variance[..., None, :]))


class Estimate(NamedTuple):
    benefit: float
    used: float
    influence: Floats  # of each patient, the treated first, times the root of their weight


def fitted_row(
    cuts: Iterable[TwinsSeen | None],
    size: int,
    treated_share: float,
    estimate: Callable[[Trial, Weights], Estimate | None],
) -> Floats:
    """For a batch of `size` twins. An analysis that has no estimate is NaN."""
    weights, found = (treated_share / size, (1 - treated_share) / size), []
    for seen in cuts:
        row = np.full(2 + 2 * size, np.nan)
        if seen and (fit := estimate(seen.twins, weights)):
            row[:2], row[2:] = fit[:2], 0.0
            row[2:][np.tile(seen.entered, 2)] = fit.influence
        found.append(row)
    table = np.array(found)
    return Terms(table[:, 0], table[:, 1], table[:, 2:] @ table[:, 2:].T).row()
