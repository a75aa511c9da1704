"""A few sentences on why a design's sizes differ, computed from its result."""

from collections.abc import Iterator

from composize.reports.formats import count, fixed, listed, percent
from composize.reports.pages.common import method_label
from composize.studies.chunks import Json


def _schoenfeld(entry: Json, design: Json) -> str:
    events, text = entry["expected_events"], "Schoenfeld uses only each patient's first event"
    if "recurrences" in events:
        text += (
            ", which is"
            f" {percent(events['first_events'] / (events['recurrences'] + events['deaths']), 0)} of"
            " all events"
        )
    text += f". The population's hazard ratio for it is {fixed(entry['details']['hr'])}"
    weakened = design["frailty_variance"] > 0
    return text + (
        ", drawn towards 1 because the frailest patients have their event early."
        if weakened
        else "."
    )


def _win_ratios(sized: Json, design: Json) -> str:
    share = percent(next(iter(sized.values()))["details"]["decided_by_death"], 0)
    text = f"The win ratio looks at death first, which decides {share} of pairs"
    gap = design["hr_death"] - design["hr_recurrent"]
    text += f" and carries the {'smaller' if gap > 0 else 'larger'} benefit." if gap else "."
    if len(sized) == 2:
        change, label = (
            sized["lwr"]["n"] / sized["standard_wr"]["n"] - 1,
            method_label("lwr", design),
        )
        outcome = (
            f"{'saves' if change < 0 else 'costs'} {percent(abs(change), 0)} of the patients"
            if abs(change) >= 0.02
            else "makes almost no difference here"
        )
        text += (
            f" For the other pairs {label} counts every recurrence, not just the first, which"
            f" {outcome}."
        )
    return text


def _joint_frailty(entry: Json) -> str:
    details = entry["details"]
    text = (
        "The joint frailty model uses every event and allows for each patient's own risk, if its"
        " assumptions hold."
    )
    if details["test"] != "joint":
        return (
            f"{text} Its test here covers"
            f" {'recurrences' if details['test'] == 'recurrent' else 'death'} alone."
        )
    text += (
        " Its joint test rejects for an effect in either direction on either component, so a "
        "smaller size is not automatically the better design."
    )
    alone = [
        f"{count(details[f'n_{test}_test'])} patients for {name}"
        for test, name in (("recurrent", "recurrences"), ("death", "death"))
        if details[f"n_{test}_test"]
    ]
    return f"{text} Showing one effect alone takes about {listed(alone)}." if alone else text


def why_sizes_differ(result: Json) -> Iterator[str]:
    design = result["design"]
    sized = {method: entry for method, entry in result["methods"].items() if entry["n"]}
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
        yield _schoenfeld(shared["schoenfeld"], design)
    if ratios := {method: shared[method] for method in ("lwr", "standard_wr") if method in shared}:
        yield _win_ratios(ratios, design)
    if "jfm" in shared:
        yield _joint_frailty(shared["jfm"])
