"""The null hypothesis of non-inferiority: the harm that puts a method's own ratio at the margin."""

import math

from composize.methods.method import Method, Target
from composize.methods.registry import AnyDesign, method_with
from composize.methods.scenario_method import ScenarioMethod
from composize.methods.sizing import Sizing
from composize.plans.chunks import InlineLedger, Ledger, chunk, task
from composize.stats.event_driven import expected_wait
from composize.stats.power import split_total
from composize.stats.roots import rising_root
from composize.stats.simulate import TooManyEvents
from composize.stats.trial import Arms

_WORST = 30  # the largest ratio of harm that is tried
_CLOSE = 0.003  # of the log margin, so about a hundredth of a planned trial's standard error
OUT_OF_REACH = (
    "margin_out_of_reach",
    f"No harm that could be simulated, up to {_WORST} times on every outcome, takes this ratio to"
    " the margin. So such a trial was not checked, and showing non-inferiority might mean little.",
)


@chunk
def harm_at_margin(design: AnyDesign, stream: str, arms: Arms, target: int | None) -> float | None:
    """A log ratio. A method's standardised effect is 0 where its ratio is the margin.

    Harm brings events forward, so a trial with a `target` is judged on the date it would then end.
    """
    method, ledger = method_with(design, stream), InlineLedger(rough=True)

    def sized(harm: float) -> Sizing:
        harmed = method.with_harm(harm)
        if target and isinstance(harmed, ScenarioMethod):
            harmed = harmed.ended_on(
                expected_wait(harmed.scenario, harmed.counted, arms, target).date
            )
        return harmed.size(ledger)

    def excess(harm: float) -> float:
        sizing = sized(harm)
        return (
            1.0 if sizing.impossible or math.isinf(sizing.effect_se) else -sizing.law.effect / scale
        )

    try:
        if (scale := sized(0.0).law.effect) <= 0:
            return None
        return rising_root(excess, 0.0, (0.0, math.log(_WORST)), _CLOSE, 1 / method.test.log_margin)
    except TooManyEvents:
        return None


def null_harm(method: Method, ledger: Ledger, target: Target, n: int) -> float | None:
    """0 for superiority, and None if no harm is enough. `n` matters only for a fixed target."""
    if not method.test.log_margin:
        return 0.0
    design, arms = method.design, split_total(n, method.design.treated_share)
    return ledger.one(
        task(harm_at_margin, design=design, stream=method.stream, arms=arms, target=target(arms))
    )
