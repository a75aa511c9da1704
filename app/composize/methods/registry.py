"""The list of sample size methods, in the order shown, and the designs that choose among them."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import field_validator
from typing_extensions import TypedDict

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.unused import Unused
from composize.formats import listed
from composize.methods.base.method import Method
from composize.methods.base.scenario import ScenarioMethod
from composize.methods.catalogue.hierarchy.comparators import COMPARATORS
from composize.methods.catalogue.hierarchy.numerics import (
    HierarchyMethod,
    SimulatedVariance,
    YuGanju,
)
from composize.methods.catalogue.horizon.base import HorizonInputs
from composize.methods.catalogue.horizon.numerics import MeanCount, WhileAlive, WinRatioAtHorizon
from composize.methods.catalogue.joint_frailty.numerics import JointFrailty, JointFrailtyInputs
from composize.methods.catalogue.rate_ratio.numerics import Lwyy, NegativeBinomial
from composize.methods.catalogue.schoenfeld.numerics import Schoenfeld, SchoenfeldInputs
from composize.methods.catalogue.win_ratio.recurrent import LwrInputs, RecurrentWinRatio
from composize.methods.catalogue.win_ratio.standard import MaoInputs, StandardWinRatio
from composize.methods.results import Details, MethodResult, Size
from composize.plans.coercion import coerce
from composize.plans.inputs import Problem, described
from composize.plans.results import about
from composize.stats.estimators.estimator import Estimator
from composize.stats.estimators.horizon import HorizonEstimator

SCENARIO_METHODS: dict[str, type[ScenarioMethod]] = {
    method.name: method
    for method in (
        Schoenfeld,
        StandardWinRatio,
        JointFrailty,
        RecurrentWinRatio,
        Lwyy,
        NegativeBinomial,
        MeanCount,
        WhileAlive,
        WinRatioAtHorizon,
    )
}
HIERARCHY_METHODS: dict[str, type[HierarchyMethod]] = {
    method.name: method for method in (YuGanju, SimulatedVariance)
}
# A hierarchy's comparators are not listed. Each has the name, label, colour and class of figures of
# the same analysis in an ordinary design. Only `methods_of` gives a method that fits its design.
METHODS: dict[str, type[Method]] = {**SCENARIO_METHODS, **HIERARCHY_METHODS}


def _methods_by_input() -> dict[str, list[str]]:
    """Return, for each input that only some methods read, the names of those methods."""
    readers: dict[str, list[str]] = {}
    for name, method in SCENARIO_METHODS.items():
        for option in (*method.own_inputs, *method.options):
            readers.setdefault(option, []).append(name)
    return readers


METHODS_BY_INPUT = _methods_by_input()


class UploadAnalysis(NamedTuple):
    """The label and estimator of one conventional analysis that is run on an uploaded data set."""

    label: str
    estimator: Estimator


UPLOAD_ANALYSES = {
    name: UploadAnalysis(method.wording.upload_label(name), estimator)
    for method in SCENARIO_METHODS.values()
    for name, estimator in method.upload_estimators().items()
}


class HorizonAnalysis(NamedTuple):
    """The label, colour and estimator of one analysis of an uploaded data set at a horizon."""

    label: str
    colour: str
    estimator: HorizonEstimator


def horizon_analyses(horizon: float) -> dict[str, HorizonAnalysis]:
    """Return the analyses that an upload gets at a horizon, by name. The names never vary."""
    return {
        name: HorizonAnalysis(method.wording.upload_label(name), method.wording.colour, estimator)
        for method in SCENARIO_METHODS.values()
        for name, estimator in method.horizon_estimators(horizon).items()
    }


def _by_method(name: str, entry: Any, methods: Mapping[str, type[Method]]) -> Any:
    """Make a TypedDict with a key for each method's name, for the methods' parts of a result.

    Each value is the generic record `entry`, holding the class of that method's own figures.
    """
    entries = {
        key: Annotated[entry[method.details_model()], about(f"{method.wording.label}.")]
        for key, method in methods.items()
    }
    # A type checker can follow only a TypedDict whose keys are written out.
    return TypedDict(name, entries, total=False)  # type: ignore[operator]


if TYPE_CHECKING:
    MethodName = str
    Entries = dict[str, MethodResult[Details]]
    HierarchyEntries = Entries
    AnyEntries = Entries
    Sizes = dict[str, Size[Details]]
else:
    MethodName = Literal[tuple(SCENARIO_METHODS)]
    Entries = _by_method("Entries", MethodResult, SCENARIO_METHODS)
    HierarchyEntries = _by_method(
        "HierarchyEntries", MethodResult, {**HIERARCHY_METHODS, **COMPARATORS}
    )
    AnyEntries = _by_method("AnyEntries", MethodResult, METHODS)
    Sizes = _by_method("Sizes", Size, METHODS)


_LABELS = {name: method.wording.label for name, method in SCENARIO_METHODS.items()}


def _offered_with(given: Mapping[str, Any]) -> list[type[ScenarioMethod]]:
    """Return the methods whose required options are among a design's inputs, raw or validated."""
    return [
        method
        for method in SCENARIO_METHODS.values()
        if all(given.get(name) is not None for name in method.required_options)
    ]


class _Choice(ScenarioInputs):
    primary: MethodName | None = described(
        None, "Primary analysis",
        "The method that leads the page and the report. It is added to the methods.", "methods",
        labels=_LABELS,
    )  # fmt: skip
    methods: list[MethodName] = described(
        [name for name, method in SCENARIO_METHODS.items() if method.by_default],
        "Methods", "The sizes to compute.", "methods", rare=True,
        labels=_LABELS, min_length=1,
    )  # fmt: skip


# Each base brings a method's inputs. Those of the last come first.
class Design(HorizonInputs, LwrInputs, JointFrailtyInputs, MaoInputs, SchoenfeldInputs, _Choice):
    """The inputs of a trial design for recurrent events and death, with the methods to size it by.

    Only what the chosen methods need is required.
    """

    @field_validator("methods")
    @classmethod
    def _in_standard_order(cls, chosen: list[str]) -> list[str]:
        return [name for name in SCENARIO_METHODS if name in chosen]

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = super().prepared(given)
        if str(given.get("methods")).strip().lower() == "all":
            given = given | {"methods": [method.name for method in _offered_with(given)]}
        if "primary" in given:
            with contextlib.suppress(ValueError):  # validation will name the fault
                primary = coerce(given["primary"], MethodName, None)
                if primary in tuple(SCENARIO_METHODS):
                    return given | {"methods": [*cls._methods_given(given), primary]}
        return given

    @classmethod
    def _methods_given(cls, given: Mapping[str, Any]) -> list[Any]:
        """Return the methods that a user's raw inputs list, or raise ValueError if unreadable."""
        field = cls.model_fields["methods"]
        return list(coerce(given.get("methods", field.default), field.annotation, None))

    @classmethod
    def methods_named(cls, given: Mapping[str, Any]) -> list[type[ScenarioMethod]]:
        """Return the methods that a user's raw inputs choose, or none if those are unreadable."""
        try:
            chosen = cls._methods_given(given)
        except ValueError:  # validation will name the fault
            return []
        return [method for name, method in SCENARIO_METHODS.items() if name in chosen]

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from super().needed(given)
        for method in cls.methods_named(given):
            yield from method.needed(given)

    @property
    def chosen(self) -> list[ScenarioMethod]:
        return [SCENARIO_METHODS[name](self) for name in self.methods]

    @property
    def primary_method(self) -> str | None:
        return self.primary

    @property
    def has_scenario(self) -> bool:
        return not all(method.uses_own_inputs for method in self.chosen)

    def _inputs_of_other_methods(self) -> Iterator[Unused]:
        """Yield the inputs that only some methods read, where none of those methods is chosen."""
        inputs_by_readers: dict[tuple[str, ...], list[str]] = {}
        for name, readers in METHODS_BY_INPUT.items():
            if set(readers).isdisjoint(self.methods):
                inputs_by_readers.setdefault(tuple(readers), []).append(name)
        for methods, names in inputs_by_readers.items():
            if len(methods) == 1:
                yield Unused(names, f"The method {methods[0]} is not among those chosen.")
            else:
                yield Unused(names, f"The methods {listed(methods)} are not among those chosen.")

    def unused_inputs(self) -> Iterator[Unused]:
        chosen = self.chosen
        if not self.has_scenario:
            unread = [n for n in ScenarioInputs.model_fields if not any(m.reads(n) for m in chosen)]
            yield Unused(unread, "Every method that is chosen uses its own inputs.")
        yield from super().unused_inputs()
        yield from self._inputs_of_other_methods()
        interval_reads_it = self.has_scenario and self.earlier_ratio_ci
        if not (interval_reads_it or any(method.reads_counted_events for method in chosen)):
            reason = f"No method here is a rate ratio, or waits for a count of {self.event.many}."
            yield Unused(["counted_events"], reason)
        for each in chosen:
            yield from each.unused_inputs()

    @property
    def offered(self) -> list[ScenarioMethod]:
        """Every method that the design has the inputs for, whether or not it is chosen."""
        return [method(self) for method in _offered_with(dict(self))]

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        for method in self.chosen:
            yield from method.problems()
        untestable = [method.test_problem for method in self.chosen if method.test_problem]
        if len(untestable) == len(self.methods):
            for problem in untestable:
                yield Problem(problem.field, f"Here {problem.message}.")


AnyDesign = Design | HierarchyDesign


def design_model(names: Iterable[str]) -> type[AnyDesign]:
    """Return the class of design that inputs of these names belong to.

    It is that of a hierarchy of outcomes if `levels`, `win_ratio` or `ties` is among them, and else
    that of recurrent events and death.
    """
    return Design if {"levels", "win_ratio", "ties"}.isdisjoint(names) else HierarchyDesign


def methods_of(design: AnyDesign) -> Sequence[Method]:
    """Return the sample size methods that apply to a design, in the order that they are shown."""
    # A hierarchy's inputs are on a floor below the methods, so they cannot answer this themselves.
    if isinstance(design, Design):
        return design.chosen
    own = [each for each in HIERARCHY_METHODS.values() if design.levels or not each.needs_levels]
    asked_for = (design.comparators or []) if design.timed_levels else []
    comparators = [each for name, each in COMPARATORS.items() if name in asked_for]
    return [method(design) for method in (*own, *comparators)]


def method_with(design: AnyDesign, analysis_key: str) -> Method:
    """Return the first of a design's methods whose analysis has this key.

    That is how a worker finds the method for a chunk of work.
    """
    return next(method for method in methods_of(design) if method.analysis_key == analysis_key)
