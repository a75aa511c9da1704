"""The references of a design's report, each with what the report owes to it."""

from collections.abc import Iterator, Sequence

from composize.methods.base.method import Method
from composize.methods.base.wording import KOCH
from composize.reports.complete.evidence import Evidence
from composize.reports.complete.primary_analysis import intransitivity_paragraphs
from composize.reports.document import Citation
from composize.reports.pages.common import OAKES, ORUE

_LAN_DEMETS = (
    "Lan KKG, DeMets DL. Discrete sequential boundaries for clinical trials. Biometrika"
    " 1983;70(3):659–663."
)
_MORRIS = (
    "Morris TP, White IR, Crowther MJ. Using simulation studies to evaluate statistical methods."
    " Stat Med 2019;38(11):2074–2102."
)
_LAN_DEMETS_FAMILIES = {"obrien_fleming", "pocock"}


def citations(
    evidence: Evidence, methods: Sequence[Method], is_simulated: bool
) -> Iterator[Citation]:
    """Yield the sources of a design's methods and of whatever else its report uses."""
    result = evidence.sized
    design = result.design
    for method in methods:
        words = method.words
        subject = words.title
        if evidence.sizes_a_hierarchy(method):
            subject = f"the {words.ratio_name} and its size"
        for reference in words.sources:
            yield Citation(reference, subject)
    if any(method.words.uses_koch for method in methods):
        yield Citation(KOCH, f"adjustment for {'strata' if design.strata else 'a risk score'}")
    if design.has_scenario and getattr(design, "has_deaths", False):
        yield Citation(ORUE, f"the model of {design.event.many} and death")
    if design.interim_looks and {design.spending, design.futility} & _LAN_DEMETS_FAMILIES:
        yield Citation(_LAN_DEMETS, "spending functions")
    if any(intransitivity_paragraphs(result)):
        yield Citation(OAKES, "comparisons that run in a circle")
    if is_simulated:
        yield Citation(_MORRIS, "the layout of the simulation report")
