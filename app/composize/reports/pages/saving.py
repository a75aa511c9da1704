"""How many patients a stratified or adjusted analysis saves, on a card, a page or in a protocol.

Both sizes are the formula's, with any interim analyses, and before any allowance for losses or
correction by simulation. So every sentence gives both, and none rests on a card's headline.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from composize.formats import ABSENT, Fact, count, listed, percent
from composize.methods.base.method import Method
from composize.methods.base.wording import counted
from composize.methods.results import MethodResult
from composize.reports.document import Block, Cell, Prose, Section, Table
from composize.reports.pages.baseline_risk import risk_score_words
from composize.reports.pages.common import BEYOND_CHANCE, Sized, answered


class Saving(NamedTuple):
    """One method's sizes by formula, with and without its strata or adjustment."""

    adjusted: int
    unadjusted: int
    is_beyond_chance: bool  # whether they differ by more than their Monte Carlo error

    @property
    def patients(self) -> int:
        """The number of patients saved, which is negative if adjustment needs more of them."""
        return self.unadjusted - self.adjusted

    @property
    def amount(self) -> str:
        """The difference without its sign, such as "84 patients"."""
        return counted(abs(self.patients), "patient", "patients")

    @property
    def share(self) -> str:
        """The difference without its sign, as a share of the unadjusted size."""
        share = abs(self.patients) / self.unadjusted
        return str(percent(share, 0)) if share >= 0.01 else "under 1%"

    @property
    def both_sizes(self) -> str:
        """The sizes with and without adjustment, such as "508 against 592"."""
        if not self.patients:
            return f"{self.adjusted:,} either way"
        return f"{self.adjusted:,} against {self.unadjusted:,}"

    @property
    def in_short(self) -> str:
        """What is saved, in the few words that fit a card or a table's cell."""
        if not self.patients:
            return "Nothing"
        if not self.is_beyond_chance:
            return "Nothing beyond Monte Carlo error"
        return self.amount if self.patients > 0 else f"Nothing: it costs {self.amount}"


def saving_of(entry: MethodResult) -> Saving | None:
    """Return a method's sizes with and without adjustment, or None unless it has both."""
    unadjusted = entry.details.unadjusted_n
    if not (entry.n and unadjusted):
        return None
    # A result holds only the adjusted size's error. The other is taken to be as large a share.
    error = (entry.n_mc_se or 0) * math.hypot(1, unadjusted / entry.n)
    return Saving(entry.n, unadjusted, abs(unadjusted - entry.n) > BEYOND_CHANCE * error)


def _device(method: Method) -> str:
    """Return "stratification" or "adjustment", for what a method's design asks for."""
    return "stratification" if method.design.adjustment == "strata" else "adjustment"


def _card_value(method: Method, entry: MethodResult) -> str:
    """Say in a few words what a method saves by adjustment, or return "" if none is asked for."""
    if method.design.adjustment == "none":
        return ""
    if method.adjustment == "none":
        return "Nothing: not stratified" if method.design.strata else "Nothing: not adjusted"
    saving = saving_of(entry)
    return saving.in_short if saving else ABSENT


def saving_fact(method: Method, entry: MethodResult) -> Iterator[Fact]:
    """Yield a summary card's line on the patients that adjustment saves, if it is asked for."""
    value = _card_value(method, entry)
    if not value:
        return
    detail = ""
    if saving := saving_of(entry):
        detail = f"{saving.both_sizes}, by formula"
    elif method.adjustment != "none":
        detail = "there is no size without it"
    label = "Strata save" if method.design.strata else "Adjustment saves"
    yield Fact(label, value, detail, is_key=True)


def saving_words(method: Method, entry: MethodResult) -> str:
    """Return a sentence on a method's sizes with and without adjustment, or "" if it has none."""
    words = method.words
    if not (entry.n and (words.is_stratified or words.is_adjusted)):
        return ""
    device = _device(method)
    saving = saving_of(entry)
    if saving is None:
        return f"Without {device}, the calculation gives no size."
    most = "a maximum of " if method.design.interim_looks else ""
    text = f"By calculation, the target power takes {most}{saving.adjusted:,} patients with"
    if not saving.patients:
        return f"{text} or without {device}."
    text += f" {device} and {saving.unadjusted:,} without"
    if not saving.is_beyond_chance:
        return f"{text}, which differ by no more than their Monte Carlo error."
    verb = "saves" if saving.patients > 0 else "costs"
    return f"{text}, so {device} {verb} {saving.amount} ({saving.share})."


def savings_in_one_sentence(result: Sized) -> str:
    """Return a sentence with each method's sizes with and without adjustment, or "" if none."""
    answers = answered(result)
    sizes = []
    for method, entry in answers:
        if saving := saving_of(entry):
            whose = f" for {method.words.title}" if len(answers) > 1 else ""
            sizes.append(f"{saving.both_sizes}{whose}")
    if not sizes:
        return ""
    return f"With and without {_device(answers[0][0])}, the size by formula is {listed(sizes)}."


def _note(methods: list[Method]) -> str:
    """Write the note under a table of savings, which says what its sizes are."""
    design = methods[0].design
    note = "These are large-sample sizes, before any allowance or correction by simulation."
    if design.interim_looks:
        note += " Each is the most that a trial with these looks can take."
    if not design.adjustment_matters:
        return note
    if design.strata and not all(method.words.uses_koch for method in methods):
        note += " Stratifying can also change the ratio itself, and the saving includes that."
    else:
        note += " Adjustment leaves each ratio as it is, and only makes its estimate more precise."
    return f"{note} The saving holds only if the score predicts as well as is assumed."


def _saved_cell(entry: MethodResult) -> str:
    saving = saving_of(entry)
    if saving is None:
        return ABSENT
    return f"{saving.in_short} ({saving.share})" if saving.is_beyond_chance else saving.in_short


def _savings_table(answers: list[tuple[Method, MethodResult]]) -> Table:
    """Tabulate some methods' sizes without and with adjustment, and the patients that it saves."""
    rows: list[list[Cell]] = [
        [
            method.words.title,
            count(entry.details.unadjusted_n),
            count(entry.n),
            _saved_cell(entry),
        ]
        for method, entry in answers
    ]
    methods = [method for method, _ in answers]
    device = _device(methods[0])
    header = ["Method", f"Without {device}", "With it", "Saved"]
    return Table(f"The patients that {device} saves", header, rows, _note(methods))


def saving_blocks(result: Sized) -> Iterator[Block]:
    """Yield a table of what adjustment saves each method, and name any that is not adjusted."""
    answers = answered(result)
    adjusted = [
        (method, entry)
        for method, entry in answers
        if method.adjustment != "none" and (entry.n or entry.details.unadjusted_n)
    ]
    if adjusted:
        yield _savings_table(adjusted)
    if plain := [method.words.title for method, _ in answers if method.words.ignores_baseline_risk]:
        yield Prose(f"For {listed(plain)}, the analysis is neither stratified nor adjusted.")


def saving_section(result: Sized) -> Iterator[Section]:
    """Yield the section on a design's risk score and the patients that it saves, if it has one."""
    if result.design.adjustment != "none" and result.methods:
        assumed = Prose(risk_score_words(result.design, result.population))
        yield Section("Baseline risk", [assumed, *saving_blocks(result)])
