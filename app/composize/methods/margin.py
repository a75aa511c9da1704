"""The null hypothesis of non-inferiority: the harm that puts a method's own ratio at the margin."""

import math

from composize.methods.method import Method
from composize.methods.registry import AnyDesign, method_with
from composize.plans.chunks import InlineLedger, Ledger, chunk, task
from composize.stats.roots import rising_root
from composize.stats.simulate import TooManyEvents

_WORST = 30  # the largest ratio of harm that is tried
_CLOSE = 0.003  # of the log margin, so about a hundredth of a planned trial's standard error
OUT_OF_REACH = (
    "margin_out_of_reach",
    f"Even a treatment that is {_WORST} times worse on every outcome does not take this ratio to"
    " the margin, so showing non-inferiority would mean little. The size was not checked.",
)


@chunk
def harm_at_margin(design: AnyDesign, stream: str) -> float | None:
    """A log ratio. A method's standardised effect is 0 where its ratio is the margin."""
    method, ledger = method_with(design, stream), InlineLedger(rough=True)
    scale = method.with_harm(0.0).size(ledger).law.effect

    def excess(harm: float) -> float:
        sizing = method.with_harm(harm).size(ledger)
        return (
            1.0 if sizing.impossible or math.isinf(sizing.effect_se) else -sizing.law.effect / scale
        )

    if scale <= 0:
        return None
    try:
        return rising_root(excess, 0.0, (0.0, math.log(_WORST)), _CLOSE, 1 / method.test.log_margin)
    except TooManyEvents:
        return None


def null_harm(method: Method, ledger: Ledger) -> float | None:
    """0 for superiority, and None if no harm is enough."""
    if not method.test.log_margin:
        return 0.0
    return ledger.one(task(harm_at_margin, design=method.design, stream=method.stream))
