"""A few sentences on why a design's sizes differ, computed from its result."""

from collections.abc import Iterator

from composize.reports.formats import count, fixed, listed, percent
from composize.reports.pages.common import method_label
from composize.reports.pages.standing import cap_is_hidden, standing
from composize.studies.chunks import Json


def _schoenfeld(entry: Json) -> str:
    events, text = entry["expected_events"], "Schoenfeld uses only each patient's first event"
    if "recurrences" in events:
        # Recurrences are simulated and first events integrated, so noise could pass 100%.
        share = min(events["first_events"] / (events["recurrences"] + events["deaths"]), 1)
        text += f", which is {percent(share, 0)} of all events"
    ratio, unmixed = entry["details"]["hr"], entry["details"].get("hr_without_frailty")
    text += f". The population's hazard ratio for it is {fixed(ratio)}"
    if unmixed and abs(ratio - unmixed) >= 0.01 and min(unmixed, 1) < ratio < max(unmixed, 1):
        text += (
            f", drawn from {fixed(unmixed)} towards 1 because patients differ in risk, and those"
            " most at risk have their event early"
        )
    return text + "."


def _effect_on_death(death: float, recurrent: float) -> str:
    if death >= 1:
        return f", and on which the treatment {'does harm' if death > 1 else 'has no effect'}"
    if death == recurrent:
        return ""
    rank = "only" if recurrent >= 1 else "smaller" if death > recurrent else "larger"
    return f" and carries the {rank} benefit"


def _win_ratios(sized: Json, design: Json) -> str:
    share = percent(next(iter(sized.values()))["details"]["decided_by_death"], 0)
    text = f"The win ratio looks at death first, which decides {share} of pairs"
    text += _effect_on_death(design["hr_death"], design["hr_recurrent"]) + "."
    if len(sized) < 2:
        return text
    every, first = sized["lwr"], sized["standard_wr"]
    change = every["n"] / first["n"] - 1
    if (every["details"]["win_ratio"] > 1) != (first["details"]["win_ratio"] > 1):
        outcome = "reverses the direction of the effect"
    elif abs(change) < 0.02:
        outcome = "makes almost no difference here"
    elif change < 0:
        outcome = f"saves {percent(-change, 0)} of the patients"
    else:
        outcome = f"takes {percent(change, 0)} more patients"
    return (
        f"{text} For the other pairs {method_label('lwr', design)} counts every recurrence, not"
        f" just the first, which {outcome}."
    )


def _joint_frailty(entry: Json, design: Json) -> str:
    details = entry["details"]
    text = (
        "The joint frailty model uses every event and allows for each patient's own risk, if its"
        " assumptions hold."
    )
    hidden_cap = cap_is_hidden(entry)
    if hidden_cap:
        text += " Here they do not: it takes patients who have reached their cap as still at risk."
    if details["test"] != "joint":
        return (
            f"{text} Its test here covers"
            f" {'recurrences' if details['test'] == 'recurrent' else 'death'} alone."
        )
    text += (
        " Its joint test rejects for an effect in either direction on either component, so a "
        "smaller size is not automatically the better design."
    )
    if hidden_cap or entry["corrected"] or details["variant"] != "standard":
        return text  # the components' sizes come from a formula that does not hold here
    alone = [
        f"{count(details[f'n_{test}_test'])} patients for"
        f" {'the harm on ' if design[f'hr_{test}'] > 1 else ''}{name}"
        for test, name in (("recurrent", "recurrences"), ("death", "death"))
        if details[f"n_{test}_test"]
    ]
    return f"{text} Showing one effect alone takes about {listed(alone)}." if alone else text


def why_sizes_differ(result: Json) -> Iterator[str]:
    design = result["design"]
    sized = {method: standing(entry) for method, entry in result["methods"].items() if entry["n"]}
    shared = {method: entry for method, entry in sized.items() if not entry["own_inputs"]}
    if len(sized) > 1:
        low, high = (pick(sized, key=lambda method: sized[method]["n"]) for pick in (min, max))
        text = (
            f"The sizes run from {sized[low]['n']:,} ({method_label(low, design)}) to "
            f"{sized[high]['n']:,} ({method_label(high, design)})."
        )
        if own := [method_label(method) for method in sized if method not in shared]:
            yield (
                f"{text} {listed(own)} used separate inputs, so part of the difference is in the"
                " assumptions."
            )
        else:
            yield (
                f"{text} All describe the same patients, but they ask different questions of"
                " different parts of the data."
            )
    if "schoenfeld" in shared and shared["schoenfeld"].get("expected_events"):
        yield _schoenfeld(shared["schoenfeld"])
    if ratios := {method: shared[method] for method in ("lwr", "standard_wr") if method in shared}:
        yield _win_ratios(ratios, design)
    if "jfm" in shared:
        yield _joint_frailty(shared["jfm"], design)
