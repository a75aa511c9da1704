"""Decide which sizing method's protocol text or sample size to offer when the user picks none."""

from collections.abc import Sequence

from composize.methods.base.method import Method
from composize.plans.results import Result

# The warnings that no longer apply once simulation has corrected a method's size.
_MENDED_BY_CORRECTION = {"power_short", "cap_not_observed", "frailtypack_variant"}
# All the warnings that call a method's size or test into question.
_INVALIDATING = _MENDED_BY_CORRECTION | {
    "allowance_ends_early",
    "cap_observed",
    "deaths_hide_recurrences",
    "effect_from_misfit",
    "failed_analyses",
    "false_claim",
    "few_at_horizon",
    "looks_disagree",
    "looks_inside_margin",
    "looks_refused",
    "margin_out_of_reach",
    "no_finite_size",
    "planned_few_at_horizon",
    "planned_looks_refused",
    "ratio_owed_to_survival",
    "too_large",
    "type1_inflated",
    "variance_too_small",
}


def is_flagged(result: Result, method: Method) -> bool:
    """Whether a method's sample size is unfit to offer for a protocol.

    It is if a warning calls the size or the test into question, or if it is a size to detect harm.
    """
    codes = {warning.code for warning in result.warnings if warning.method == method.name}
    # A sweep or a tornado chart has no entry for a method, and a solution's has fewer fields.
    entry = getattr(result, "methods", {}).get(method.name)
    if getattr(entry, "detects", None) == "harm":
        return True
    if getattr(entry, "corrected", None):
        codes -= _MENDED_BY_CORRECTION
    return not codes.isdisjoint(_INVALIDATING)


def is_comparator(method: Method) -> bool:
    """Whether a method is a conventional analysis that is only set beside a hierarchy's own."""
    return method.name in (getattr(method.design, "comparators", None) or ())


def by_preference(result: Result, methods: Sequence[Method]) -> list[Method]:
    """Return a result's sizing methods, sorted so that the one to offer by default comes last.

    That is the design's primary analysis. Without one, it is the method that the user chose to
    confirm by a long simulation. Failing that, it is the last whose size is fit for a protocol.
    A hierarchy's own methods always come after its comparators.
    """

    def rank(method: Method) -> tuple[bool, ...]:
        is_sound = not is_flagged(result, method)
        return not is_comparator(method), method.is_primary, method.is_confirmed, is_sound

    return sorted(methods, key=rank)


def primary_first(methods: Sequence[Method]) -> list[Method]:
    """Return a design's methods in their usual order, but with any primary analysis leading."""
    return sorted(methods, key=lambda method: (is_comparator(method), not method.is_primary))
