"""The layouts of the forms that describe a trial: a design, a hierarchy and a simulation study."""

from composize.assumptions.scenario.paper_inputs import PAPER_INPUTS
from composize.methods.registry import METHODS_BY_INPUT, SCENARIO_METHODS, Design
from composize.reports.fields import GROUPS, FieldFacts, as_yearly, fields_of, without_deaths
from composize.web.bodies import Fields
from composize.web.layouts.allowance import ALLOWANCE, ALLOWANCE_RULES, ONE_ALLOWANCE
from composize.web.layouts.baseline_risk import (
    BASELINE_RISK,
    NEEDED_FOR_RISK,
    RISK_FIELDS,
    SCORE_FROM,
    STRATA_COUNT,
    risk_rules,
)
from composize.web.layouts.control_arm import (
    CONTROL_ARM,
    CONTROL_FROM,
    described_by,
)
from composize.web.layouts.layout import (
    Layout,
    Part,
    TitleEnding,
    Translation,
    is_filled,
    question,
    without,
)
from composize.web.layouts.levels import LEVEL_RULES
from composize.web.layouts.primary_analysis import (
    ANALYSES,
    ANALYSIS,
    ANALYSIS_RULES,
    NO_DEATHS,
    OTHER_METHODS,
    PRIMARY,
    PRIMARY_ANALYSIS,
    PRIMARY_CHOICE_RULES,
    TICK_BOX_RULES,
    with_any_of,
)
from composize.web.layouts.rates import RATES
from composize.web.layouts.rules import Match, Rule, Wording
from composize.web.layouts.switching import (
    SWITCHED_TREATMENT,
    SWITCHING,
    SWITCHING_FIELDS,
    switching_rules,
)

_FIELDS = fields_of(Design)
_ZERO = ["0", "0%"]
_RATES_ALONE: Match = {"analysis": [NO_DEATHS]}
_NOBODY_DIES: list[Match] = [
    _RATES_ALONE,
    {"control_from": ["rates"], "death_risk": _ZERO},
    {"control_from": ["paper"], "earlier_deaths": _ZERO},
]
_BY_FIRST_EVENT = described_by("first_event")
_WITH_DEATHS = Rule(unless=[*_NOBODY_DIES, _BY_FIRST_EVENT])
_WITH_RECURRENCES = Rule(unless=[_BY_FIRST_EVENT])
_OWN_INPUTS = question(
    "own_inputs",
    "A method's own inputs",
    "For comparison with other programs. The first event's ratio and risk appear above.",
    {"no": "None", "yes": "Show them"},
    default="no",
)
_OWN_INPUT_NAMES = [name for name, facts in _FIELDS.items() if facts.group == "own"]


def _own_inputs_to_form(values: Fields) -> Fields:
    is_given = any(is_filled(values, name) for name in _OWN_INPUT_NAMES)
    is_shown = is_given and values.get("control_from") != "first_event"
    return {"own_inputs": "yes" if is_shown else "no"} | values


_OWN = Translation(_own_inputs_to_form, lambda values: without(values, "own_inputs"))


def _worded_as(facts: FieldFacts, when: list[Match]) -> Wording:
    return Wording(Rule(when), facts.label, facts.help)


_PATIENT_WORDINGS = {
    "hr_recurrent": _worded_as(without_deaths(_FIELDS["hr_recurrent"]), _NOBODY_DIES),
    "frailty_variance": _worded_as(without_deaths(_FIELDS["frailty_variance"]), _NOBODY_DIES),
    "death_risk": _worded_as(as_yearly(_FIELDS["death_risk"]), [{"death_risk_time": [""]}]),
}
_PATIENT_RULES = {
    **{name: Rule(when=[described_by("paper")]) for name in PAPER_INPUTS},
    "earlier_deaths": Rule(when=[described_by("paper")], unless=[_RATES_ALONE]),
    "earlier_first_events": Rule(when=[described_by("paper")], unless=_NOBODY_DIES),
    "recurrence_rate": Rule(when=[described_by("rates")]),
    "recurrence_rate_time": Rule(when=[described_by("rates")]),
    "death_risk": Rule(when=[described_by("rates")], unless=[_RATES_ALONE]),
    "death_risk_time": Rule(when=[described_by("rates")], unless=_NOBODY_DIES),
    "median_recurrent": Rule(when=[described_by("medians")]),
    "median_death": Rule(when=[described_by("medians")], unless=_NOBODY_DIES),
    "frailty_variance": Rule(when=[described_by("rates", "medians")]),
    "variance_factor": Rule(when=[described_by("rates", "medians")]),
    "hr_recurrent": _WITH_RECURRENCES,
    "shape_recurrent": _WITH_RECURRENCES,
    "timescale": _WITH_RECURRENCES,
    "cap_type": _WITH_RECURRENCES,
    "hr_death": _WITH_DEATHS,
    "shape_death": _WITH_DEATHS,
    "frailty_association": _WITH_DEATHS,
    # The two scales are one if nobody dies, unless a cap or a restarting clock holds events back.
    "effect_scale": Rule(
        unless=[
            _BY_FIRST_EVENT,
            *({**match, "cap_type": ["none"], "timescale": ["calendar"]} for match in _NOBODY_DIES),
        ]
    ),
}
_NEEDED = (
    ("recurrence_rate",),
    ("death_risk",),
    ("earlier_patients",),
    ("earlier_follow_up",),
    ("earlier_recurrences",),
    ("earlier_with_recurrence", "earlier_first_events"),
    ("earlier_deaths",),
)
_CONTROL_FIELDS = (
    "control_from",
    "time_unit",
    *PAPER_INPUTS,
    "recurrence_rate",
    "death_risk",
    "median_recurrent",
    "median_death",
    "frailty_variance",
    "composite_risk_per_year",
    "counted_events",
)
_PATIENTS = (
    Part(
        "control",
        "Control arm",
        _CONTROL_FIELDS,
        folded=("death_risk_time", "recurrence_rate_time"),
        rest_of=("paper", "clinical", "control", "heterogeneity"),
        drawer="Other periods, hazard shapes, α and caps",
    ),
    Part(
        "effect",
        "Treatment effect",
        ("hr_recurrent", "hr_death", "composite_hr", "effect_scale"),
        rest_of=("effect",),
    ),
)
_CALENDAR = ("follow_up_type", "follow_up", "accrual", "dropout_per_year")
_ALLOWANCE = ("allowance", "loss_allowance", "inflation")
_TEST = ("power", "significance_level", "sides")
_SIZE = Part(
    "size",
    "Planned size, allocation and non-inferiority",
    folded=("n", "allocation_ratio", "noninferiority_margin"),
    rest_of=("trial",),
)
_CONDUCT = Part("conduct", GROUPS["conduct"], rest_of=("conduct",))
_LOOKS_AND_ADJUSTMENT = Part(
    "looks",
    GROUPS["looks"],
    folded=(*(name for name, facts in _FIELDS.items() if facts.group == "looks"), *RISK_FIELDS),
    rest_of=("risk",),
    ending=TitleEnding("adjustment", ", strata and adjustment"),
)


def _method_rules() -> dict[str, Rule]:
    """Return the rules that show a method's options, and any own inputs, only if it is chosen."""
    rules = {}
    for option, methods in METHODS_BY_INPUT.items():
        chosen = with_any_of(*methods)
        if _FIELDS[option].group == "methods":
            rules[option] = Rule(when=chosen)
        elif option in _OWN_INPUT_NAMES:
            rules[option] = Rule(when=[{**match, "own_inputs": ["yes"]} for match in chosen])
    for name in ("composite_hr", "composite_risk_per_year"):
        rules[name] = Rule(when=[*rules[name].when, _BY_FIRST_EVENT])
    rules["jfm_test"] = rules["jfm_test"]._replace(unless=_NOBODY_DIES)
    with_own_inputs = [name for name, method in SCENARIO_METHODS.items() if method.own_inputs]
    rules["own_inputs"] = Rule(when=with_any_of(*with_own_inputs), unless=[_BY_FIRST_EVENT])
    return rules


_COUNTING_EVENTS = [
    *with_any_of(*ANALYSES["total_events"].methods),
    described_by("paper"),
    {"ending": ["events", "both"]},
]
_CAN_ADJUST = Rule(
    when=with_any_of(*(name for name, method in SCENARIO_METHODS.items() if method.can_adjust)),
    unless=[_BY_FIRST_EVENT],
)
DESIGN = Layout(
    parts=(
        Part("analysis", "", ("analysis", "primary", "methods", "horizon", "jfm_test")),
        *_PATIENTS,
        Part("trial", "Trial", (*_CALENDAR, *_ALLOWANCE)),
        Part("test", "Test", _TEST),
        Part("name", "For the report", ("name", "event_name"), rest_of=("name",)),
        _SIZE,
        _CONDUCT,
        _LOOKS_AND_ADJUSTMENT,
        Part(
            "methods",
            "Other methods and simulation",
            folded=("other_methods", "simulations", "seed", "win_rule", "own_inputs"),
            rest_of=("own", "methods", "test"),
        ),
    ),
    questions=(
        ANALYSIS,
        PRIMARY,
        OTHER_METHODS,
        CONTROL_FROM,
        ALLOWANCE,
        _OWN_INPUTS,
        STRATA_COUNT,
        SCORE_FROM,
    ),
    holding_inputs=(STRATA_COUNT.name,),
    rules={
        **ANALYSIS_RULES,
        **_PATIENT_RULES,
        **ALLOWANCE_RULES,
        **_method_rules(),
        **risk_rules(_CAN_ADJUST),
        "counted_events": Rule(when=_COUNTING_EVENTS, unless=[*_NOBODY_DIES, _BY_FIRST_EVENT]),
        "accrual": Rule(unless=[{"follow_up_type": ["fixed"], "looks": [""], "look_times": [""]}]),
    },
    choice_rules={
        "primary": PRIMARY_CHOICE_RULES,
        "methods": TICK_BOX_RULES,
        "other_methods": TICK_BOX_RULES,
        "control_from": {"first_event": Rule(when=[{"analysis": ["first_event"]}])},
    },
    wordings=_PATIENT_WORDINGS,
    needed=(*_NEEDED, ("composite_risk_per_year",), ("composite_hr",), *NEEDED_FOR_RISK),
    translations=(RATES, CONTROL_ARM, PRIMARY_ANALYSIS, ONE_ALLOWANCE, _OWN, BASELINE_RISK),
    blank={"analysis": "", "effect_scale": "population"},
)


_WITH_LEVELS = Rule(when=[{"win_ratio": [""], "ties": [""]}])  # and so not the formula alone
HIERARCHY = Layout(
    parts=(
        Part("time", "", ("time_unit",)),
        Part("levels", GROUPS["levels"]),
        Part("dependence", "", ("correlation",)),
        Part(
            "formula",
            "The formula alone, or all patients' figures",
            folded=("win_ratio", "ties", "figures_for"),
            rest_of=("dependence", "formula"),
        ),
        Part("trial", "Trial", (*_CALENDAR, *_ALLOWANCE)),
        Part("test", "Test", (*_TEST, "win_test")),
        Part("name", "For the report", ("name",), rest_of=("name",)),
        _SIZE,
        _CONDUCT._replace(folded=SWITCHING_FIELDS),
        _LOOKS_AND_ADJUSTMENT,
        Part(
            "checks",
            "Other methods and simulation",
            folded=("comparators",),
            rest_of=("test", "methods"),
        ),
    ),
    questions=(ALLOWANCE, SWITCHING, STRATA_COUNT, SCORE_FROM),
    holding_inputs=(STRATA_COUNT.name,),
    rules={
        **ALLOWANCE_RULES,
        **LEVEL_RULES,
        **switching_rules(_WITH_LEVELS),
        **risk_rules(_WITH_LEVELS),
        **dict.fromkeys(("figures_for", "comparators", "ending"), _WITH_LEVELS),
        "target_events": _WITH_LEVELS.only_if({"ending": ["events", "both"]}),
    },
    needed=NEEDED_FOR_RISK,
    translations=(RATES, ONE_ALLOWANCE, SWITCHED_TREATMENT, BASELINE_RISK),
    blank={"levels.0.type": "time_to_event"},
)
STUDY = Layout(
    parts=(
        Part(
            "study",
            "Study",
            ("n", "simulations"),
            rest_of=("study",),
            drawer="A covariate, and a wrong model",
        ),
        *_PATIENTS,
        Part("trial", "Trial", _CALENDAR, rest_of=("trial",), drawer="Allocation"),
        _CONDUCT,
        Part("test", "Test", _TEST, rest_of=("test", "methods"), drawer="Margin, horizon and seed"),
        Part("name", "For the report", ("name", "event_name"), rest_of=("name",)),
    ),
    questions=(CONTROL_FROM._replace(choices=without(CONTROL_FROM.choices, "first_event")),),
    rules=_PATIENT_RULES,
    wordings=_PATIENT_WORDINGS,
    needed=_NEEDED,
    translations=(RATES, CONTROL_ARM),
    blank={"control_from": "medians"},
)
