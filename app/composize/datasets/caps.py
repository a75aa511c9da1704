"""Files that record only each patient's first so many recurrences."""

from composize.datasets.errors import DataError
from composize.stats.trial import Cohort

# Signs of a cap: the recurrences that are missed after a first one, or after a later one; and
# the patients who stop at one, or at the same larger number.
_MISSED_SECONDS, _MISSED_LATER = 3, 8
_MANY_FIRSTS, _MANY_AT_MOST = 15, 4


def with_cap(cohort: Cohort, cap: int | None) -> Cohort:
    """After their last recorded recurrence, a patient at the cap is not at risk of one."""
    if cap is None:
        return cohort
    if (most := int(cohort.counts.max())) > cap:
        raise DataError(f"A patient has {most:,} recurrences, which is more than this.", "cap")
    return cohort._replace(capped=cohort.counts == cap)


def apparent_cap(cohort: Cohort) -> int | None:
    """The most recurrences that anyone has, if the file seems to have stopped recording there.

    At the trial's own rate, those who reach it would have had more in the time that they had left.
    Or follow-up always ends at a first recurrence.
    """
    if not (most := int(cohort.counts.max())):
        return None
    full = cohort.counts == most
    left = float((cohort.end[full] - cohort.times[cohort.first[1:][full] - 1]).sum())
    expected = left * len(cohort.times) / max(float(cohort.end.sum()) - left, 1e-300)
    if most == 1:
        return 1 if expected > _MISSED_SECONDS or full.sum() >= _MANY_FIRSTS else None
    return most if expected > _MISSED_LATER and full.sum() >= _MANY_AT_MOST else None
