"""Search for the smallest effect, or shortest follow-up, that gives a design its target power."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from scipy import optimize

from composize.kinds.questions.cells import Variation, size_variation
from composize.kinds.questions.paths import Path
from composize.methods.base.method import Method
from composize.methods.horizon_notes import PLANNED_FEW_AT_HORIZON
from composize.plans.chunks import Ledger

_NEAR = 0.05  # a rough power this near the target is worked out again, precisely
_CLOSE_ENOUGH = 2e-4  # a power this near the target counts as meeting it, which ends the search
_STEP_TOLERANCE = 5e-4  # the relative precision of a step that is solved for
_REFINEMENTS = 2  # the times that the gaps beside the highest power are halved, before giving up


class Crossing(NamedTuple):
    """The size of effect, or the follow-up, at which a search for the target power ended.

    The status says if that solved it, if the least value tried was enough, or if none was.
    """

    status: Literal["solved", "already_enough", "unreachable"]
    step: float  # if the target is unreachable, the step that had the most power


class PowerSearch:
    """A search for the effect or follow-up that gives one method its target power at a fixed size.

    It moves one number, the step, which its path turns into changes to the design's inputs.
    """

    def __init__(self, method: Method, ledger: Ledger, path: Path) -> None:
        self._method = method
        self._ledger = ledger
        self._path = path
        self._target = method.design.power
        self._powers: dict[float, float] = {}  # at each step tried so far
        # If a step was passed over as too few patients reach the horizon, the latest such warning.
        self.horizon_warning = ""

    def variation(self, step: float, rough: bool) -> Variation:
        changes = self._path.changes(step)
        return size_variation(self._method.design, changes, self._ledger, self._method, rough)

    def _power_to_show_benefit(self, step: float, rough: bool) -> float:
        """Return the power to show benefit or non-inferiority. Power to find harm counts as 0.

        The power is also taken as 0 if too few patients reach the trial's horizon, because the
        formula then overstates it.
        """
        variation = self.variation(step, rough)
        for note in variation.warnings:
            if note.code == PLANNED_FEW_AT_HORIZON:
                self.horizon_warning = note.message
                return 0.0
        entry = variation.methods[self._method.name]
        if entry.detects not in ("benefit", "non_inferiority"):
            return 0.0
        return entry.power_at_n or 0.0

    def power(self, step: float) -> float:
        """Return the power at one step of a search over effects or follow-ups, and remember it.

        It is computed roughly, and then precisely if it is near the target.
        """
        power = self._power_to_show_benefit(step, rough=True)
        if abs(power - self._target) < _NEAR:
            power = self._power_to_show_benefit(step, rough=False)
        self._powers[step] = power
        return power

    def _surplus(self, step: float) -> float:
        """Return the power at one step of a search less the target, or 0 if the two are close."""
        surplus = self.power(step) - self._target
        return 0.0 if abs(surplus) < _CLOSE_ENOUGH else surplus

    def _first_enough(self, steps: Iterable[float]) -> float | None:
        """Return the first of these effects or follow-ups with the target power, or None."""
        return next((step for step in steps if self._surplus(step) >= 0), None)

    def _most_powerful_step(self) -> float:
        return max(self._powers, key=self._powers.__getitem__)

    def _enough_near_peak(self) -> float | None:
        """Return a step of the search that reaches the target power near the best so far, or None.

        The steps that are tried lie halfway between the most powerful one and its neighbours.
        """
        for _ in range(_REFINEMENTS):
            tried = sorted(self._powers)
            peak = max(tried, key=self._powers.__getitem__)
            k = tried.index(peak)
            around_peak = tried[max(k - 1, 0) : k + 2]
            enough = self._first_enough((peak + step) / 2 for step in around_peak)
            if enough:
                break
        return enough

    def first_crossing(self) -> Crossing:
        """Return the least effect or follow-up with the target power, and how the search ended.

        It is given as a step of the search's path, along which power need not keep rising. So this
        tries the path's coarse steps from the lowest, looks again near the peak if none was enough,
        and ends with Brent's method.
        """
        ladder = self._path.ladder
        if self._surplus(ladder[0]) >= 0:
            return Crossing("already_enough", ladder[0])
        enough = self._first_enough(ladder)
        if enough is None:
            enough = self._enough_near_peak()
        if enough is None:
            return Crossing("unreachable", self._most_powerful_step())
        too_little = max(step for step in self._powers if step < enough)
        root = optimize.brentq(self._surplus, too_little, enough, rtol=_STEP_TOLERANCE, disp=False)
        if self._surplus(root) < -_NEAR:
            # The power jumps past its target here, as it does where looks first become possible.
            root = min(step for step, power in self._powers.items() if power >= self._target)
        return Crossing("solved", root)
