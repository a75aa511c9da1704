"""Hierarchies against a plain loop, and against the recurrent-event analysis."""

import itertools
import json
import random
from collections import Counter

import numpy as np
import pytest

from composize.kinds.hierarchy_design.presets import MR_CLEAN
from composize.stats.hierarchy import compare, counting
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, cohort_from_events
from tests.support.examples import SCENARIO, cohort_of, events_file, patients_of, run
from tests.support.plain_loops import compare_histories, scores, sign

TYPES = ("time_to_event", "recurrent", "count", "binary", "ordinal", "continuous")


def random_value(kind, rng):
    if rng.random() < 0.15:
        return None
    end = rng.randint(0, 6)
    return {
        "time_to_event": (end, rng.random() < 0.6),
        "recurrent": (end, [rng.randint(0, end) for _ in range(rng.randint(0, 4))]),
        "binary": rng.randint(0, 1),
        "continuous": rng.randint(-12, 12) / 4,
    }.get(kind, end)


def higher(a, b, level):
    """1 if a is known to be higher than b by more than the margin, and −1 for the reverse."""
    margin = level["margin"]
    if a is None or b is None:
        return 0
    if level["type"] == "time_to_event":

        def outlasts(x, y):
            return y[1] and (x[0] > y[0] + margin or (x[0] == y[0] + margin and not x[1]))

        return outlasts(a, b) - outlasts(b, a)
    if level["type"] == "recurrent":
        a, b = (sorted(t for t in times if t <= min(a[0], b[0])) for _, times in (a, b))
        if len(a) == len(b) > 0 and level["tie_break"] != "none":
            place = 0 if level["tie_break"] == "first" else -1
            return sign(b[place] - a[place])  # an earlier event is like having more
        a, b = len(a), len(b)
    return sign(a - b) * (abs(a - b) > margin)


def decide(a, b, levels):
    for k, level in enumerate(levels):
        if outcome := higher(a[k], b[k], level):
            return k, outcome * (1 if level["better"] == "higher" else -1)
    return None, 0


def cells(value, kind):
    if value is None:
        return "NA,NA"
    if kind == "recurrent":
        return f"{' '.join(map(str, value[1]))},{value[0]}"
    return f"{value[0]},{value[1]:d}" if kind == "time_to_event" else f"{value},0"


def random_trial(seed):
    rng, levels = random.Random(seed), []
    for k, kind in enumerate(rng.choices(TYPES, k=rng.randint(1, 12))):
        level = {"type": kind, "column": f"v{k}", "better": rng.choice(["higher", "lower"])}
        level["margin"] = 0 if kind == "binary" else rng.choice([0, 0, 1, 1.5])
        if kind == "recurrent":
            level["tie_break"] = rng.choice(["none", "first", "last"])
        second = {"time_to_event": "event", "recurrent": "follow_up"}.get(kind)
        levels.append(level | ({second: f"w{k}"} if second else {}))
    arms = [
        [[random_value(level["type"], rng) for level in levels] for _ in range(rng.randint(2, 14))]
        for _ in range(2)
    ]
    lines = [",".join(["arm", *(f"v{k},w{k}" for k in range(len(levels)))])]
    for label, arm in zip((1, 0), arms, strict=True):
        for patient in arm:
            written = (cells(v, level["type"]) for v, level in zip(patient, levels, strict=True))
            lines.append(",".join([str(label), *written]))
    return levels, arms, "\n".join(lines)


@pytest.mark.parametrize("seed", range(60))
def test_random_hierarchies_equal_a_plain_loop(seed):
    levels, (treated, control), file = random_trial(seed)
    result = run("hierarchy-analyses", {"levels": json.dumps(levels)}, file)
    decisions = [[decide(a, b, levels) for b in control] for a in treated]
    tally = Counter(itertools.chain(*decisions))
    for k, level in enumerate(result["levels"]):
        assert (level["wins"], level["losses"]) == (tally[k, 1], tally[k, -1])
        assert level["missing"] == sum(patient[k] is None for patient in treated + control)
    assert result["ties"] == tally[None, 0]

    net = np.array([[outcome for _, outcome in row] for row in decisions])
    if result["wins"] and result["losses"]:
        influence = (net > 0) / (net > 0).mean() - (net < 0) / (net < 0).mean()
        variance = sum(influence.mean(axis).var() / net.shape[1 - axis] for axis in (0, 1))
        assert result["se"] ** 2 == pytest.approx(variance, abs=1e-12)

    loops = Counter(
        tuple(sorted(decide(x, y, levels)[1] for x, y in ((a, b), (b, c), (c, a))))
        for a, b, c in itertools.combinations(treated + control, 3)
    )
    types, total = result["intransitivity"]["types"], loops.total()
    assert types["cyclic"] * total == pytest.approx(loops[1, 1, 1] + loops[-1, -1, -1])
    assert types["weakly_intransitive"] * total == pytest.approx(loops[0, 1, 1] + loops[-1, -1, 0])


def random_level(rng, size):
    places, direction = rng.choice([0, 9]), int(rng.choice([-1, 1]))
    margin, absent = rng.choice([0, 0, 1, 2.5]), rng.random(size) < rng.choice([0, 0.3])
    values = np.where(absent, np.nan, rng.uniform(0, 9, size).round(places))
    match rng.integers(4):
        case 0:
            return compare.measure(values, 2 * margin, direction)
        case 1:
            return compare.event_times(values, rng.random(size) < 0.3, margin, direction)
    owners = rng.choice(np.flatnonzero(~absent), rng.choice([0, size // 2, 4 * size]))
    times = (values[owners] * rng.random(len(owners))).round(places)
    cohort = cohort_from_events(np.where(absent, -1.0, values), owners, times)
    return compare.RecurrentLevel(cohort, margin, direction, int(rng.integers(3)))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("arms", [Arms(3, 1100), Arms(513, 512)], ids=["3 to 1100", "513 to 512"])
def test_many_blocks_and_stripes_equal_one_pair_at_a_time(seed, arms, monkeypatch):
    monkeypatch.setattr(counting, "_STRIPE_SETS", 1 + 1100 * (seed % 2))
    rng = np.random.default_rng(seed)
    trial = compare.HierarchyTrial([random_level(rng, arms.total) for _ in range(3)], arms)
    i, j = np.divmod(np.arange(arms.treated * arms.control), arms.control)
    by_level, counts = trial.compare_by_level(i, arms.treated + j), counting.count_hierarchy(trial)
    np.testing.assert_equal(tuple(counts[:2]), tuple(scores(by_level.sum(axis=0).reshape(arms))))
    np.testing.assert_equal(counts.by_level().T, [(by_level > 0).sum(1), (by_level < 0).sum(1)])
    some = rng.permutation(arms.total)[:520]
    within = trial.compare(np.repeat(some, 520), np.tile(some, 520)).reshape(520, 520)
    np.testing.assert_equal(counting.net_within(trial, some), within.sum(axis=1))


def test_death_then_first_admission_is_the_standard_win_ratio():
    arms = [
        [(round(end), died, [round(t) for t in times]) for end, died, times in patients_of(arm)]
        for arm in Simulator(SCENARIO).trial(Arms(90, 70), 2)
    ]
    lines = ["arm,end,died,admitted"] + [
        f"{label},{end},{died:d},{times[0] if times else ''}"
        for label, arm in zip((1, 0), arms, strict=True)
        for end, died, times in arm
    ]
    levels = [
        {"type": "time_to_event", "column": "end", "event": "died"},
        {"type": "time_to_event", "column": "admitted", "follow_up": "end"},
    ]
    hierarchy = run("hierarchy-analyses", {"levels": levels}, "\n".join(lines))
    analysis = run("analyses", {"models": "win_ratio"}, events_file(Trial(*map(cohort_of, arms))))
    for name in ("wins", "losses", "ties", "win_ratio", "se"):
        assert hierarchy[name] == pytest.approx(analysis["win_ratio"]["swr"][name], rel=1e-12)

    def first_event(end, died, times):
        return (times[0], True, []) if times else (end, died, [])

    reversals = [
        compare_histories(a, b, "lwr") * compare_histories(first_event(*a), first_event(*b), "lwr")
        < 0
        for a, b in itertools.product(*arms)
    ]
    assert analysis["intransitivity"]["reversed_pairs"] == pytest.approx(np.mean(reversals))


def test_mr_clean_from_a_file_equals_its_counts():
    lines = ["arm,mrs"] + [
        f"{arm},{score}"
        for arm in ("treated", "control")
        for score, count in enumerate(MR_CLEAN[f"{arm}_counts"])
        for _ in range(count)
    ]
    levels = [{"type": "ordinal", "column": "mrs", "better": "lower"}]
    from_file = run("hierarchy-analyses", {"levels": levels}, "\n".join(lines))
    typed = run("hierarchy-analyses", MR_CLEAN)
    assert (from_file["wins"], from_file["losses"], from_file["ties"]) == (30346, 20418, 11447)
    assert all(
        from_file[name] == typed[name] for name in ("se", "ci", "win_odds", "win_difference")
    )


def test_a_difference_equal_to_the_margin_ties_despite_rounding():
    levels = [{"type": "continuous", "column": "x", "better": "higher", "margin": 0.7}]
    result = run("hierarchy-analyses", {"levels": levels}, "arm,x\n1,0.8\n1,0.9\n0,0.1")
    assert (result["wins"], result["ties"]) == (1, 1)
