"""The one size that a method stands behind, and the test that it is for.

Cards, sentences and files all take a method's figures from here, so that they cannot disagree.
"""

from composize.reports.formats import exact_percent
from composize.stats.power import Test
from composize.studies.checks import FALSE_ALARM, rate_in
from composize.studies.chunks import Json
from composize.studies.sizing import events_at

HARM_WORDS = {"harm": "to detect harm", "both": "in part to detect harm"}


def standing(entry: Json) -> Json:
    """The entry with its corrected size, arms, allowance, events and check, if it has them."""
    if corrected := entry["corrected"]:
        return dict(entry | events_at(entry, corrected["n"]) | corrected)
    return entry | {"events_required": entry["details"].get("events_required")}


def falls_short(check: Json | None, power: float) -> bool:
    return check is not None and rate_in(check, "power").is_below(power, FALSE_ALARM)


def cap_is_hidden(entry: Json) -> bool:
    """Before `cap_observed` existed, the fit was always told of a cap."""
    return entry["details"].get("cap_observed") is False


def harm_words(entry: Json) -> str:
    return HARM_WORDS.get(entry.get("detects", ""), "")


def test_of(design: Json, method: str | None) -> Test:
    """The test as the method runs it: the joint test has no one-sided form."""
    test = Test(design["significance_level"], design["sides"], design["power"])
    joint = method == "jfm" and design["jfm_test"] == "joint"
    return Test(test.joint_level, 2, test.power) if joint else test


def level_summary(design: Json, method: str | None) -> str:
    test = test_of(design, method)
    return f"a {'one' if test.sides == 1 else 'two'}-sided {exact_percent(test.level)} level"


def test_summary(design: Json, method: str | None = None) -> str:
    """For one method, or else for all of the design's."""
    methods = [method] if method else design.get("methods", [None])
    levels = [level_summary(design, name) for name in sorted(methods, key=lambda m: m == "jfm")]
    text = f"{exact_percent(design['power'])} power at {levels[0]}"
    return text if levels[-1] == levels[0] else f"{text} ({levels[-1]} for the joint frailty test)"


def size_field(result: Json, method: str) -> str:
    """What a spreadsheet asks for. The formula's size is quicker, and will do unless corrected."""
    corrected = result["methods"].get(method, {}).get("corrected")
    return f"{method}.recommended.n" if corrected else f"{method}.n"


def any_corrected(result: Json) -> bool:
    return any(entry.get("corrected") for entry in result.get("methods", {}).values())
