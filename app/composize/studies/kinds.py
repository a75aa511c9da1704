"""Every kind of job, and how one is prepared, named and run without a server."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from composize.datasets.numbers import DecimalMark
from composize.studies.analysis.dataset import prepare_analysis
from composize.studies.analysis.inputs import Analysis
from composize.studies.analysis.plan import plan_analysis
from composize.studies.chunks import InlineLedger, Json, Ledger, Pending, digest, plain
from composize.studies.design.inputs import Design
from composize.studies.design.plan import design_excesses, plan_design
from composize.studies.hierarchy.analysis import plan_hierarchy_analysis
from composize.studies.hierarchy.analysis_inputs import HierarchyAnalysis
from composize.studies.hierarchy.dataset import prepare_hierarchy
from composize.studies.hierarchy.design import hierarchy_excesses, plan_hierarchy_design
from composize.studies.hierarchy.design_inputs import HierarchyDesign
from composize.studies.inputs import Inputs, InvalidInput, Problem
from composize.studies.intransitivity import TripletModel, plan_triplets
from composize.studies.planning.solve import Solve, plan_solve
from composize.studies.planning.sweep import Sweep, plan_sweep
from composize.studies.planning.tornado import Tornado, plan_tornado
from composize.studies.simulation.inputs import Study
from composize.studies.simulation.plan import plan_study, study_excesses
from composize.version import ENGINE_VERSION


@dataclass(frozen=True)
class Kind:
    name: str  # its REST route, under /api/v1/
    prefix: str  # its page, at /<prefix>/<id>
    label: str
    model: type[Inputs]
    # Fills in the result as far as the ledger allows, and raises Pending if that is not all.
    plan: Callable[[Any, Ledger, Json], None]
    excesses: Callable[[Any], Iterable[Problem]] = lambda inputs: ()
    read_file: Callable[[Any, bytes | None], tuple[Inputs, bytes]] | None = None

    def url(self, job_id: str) -> str:
        return f"/{self.prefix}/{job_id}"

    def prepare(
        self, raw: Any, file: bytes | None = None, decimal: DecimalMark | None = None
    ) -> "Submission":
        """Validate everything that can be known before the job runs, or raise InvalidInput."""
        inputs, rows = self.model.read(raw, decimal), None
        if self.read_file:
            inputs, rows = self.read_file(inputs, file)
        if problems := list(self.excesses(inputs)):
            raise InvalidInput(problems)
        return Submission(self, inputs, rows)


class Submission(NamedTuple):
    kind: Kind
    inputs: Inputs
    rows: bytes | None

    @property
    def id(self) -> str:
        """128 bits of a hash of all that decides the result. The order of a sweep's axes counts."""
        data = self.rows and hashlib.sha256(self.rows).hexdigest()
        return digest([ENGINE_VERSION, self.kind.name, self.inputs.model_dump_json(), data])

    def outline(self) -> Json:
        """The result as it stands before any chunk is done."""
        result: Json = {}
        with contextlib.suppress(Pending):
            self.kind.plan(self.inputs, Ledger({}), result)
        return dict(plain(result))

    def run(self) -> Json:
        """The same finished result that the service would store, computed in this process."""
        result: Json = {}
        self.kind.plan(self.inputs, InlineLedger(self.rows), result)
        return envelope(self.kind, self.id, "done", 1.0, ENGINE_VERSION) | plain(result)


def envelope(kind: Kind, job_id: str, status: str, progress: float, engine_version: str) -> Json:
    return {
        "id": job_id,
        "kind": kind.name,
        "url": kind.url(job_id),
        "status": status,
        "progress": progress,
        "engine_version": engine_version,
        "error": None,
    }


KINDS = {
    kind.name: kind
    for kind in (
        Kind("designs", "d", "Design", Design, plan_design, design_excesses),
        Kind("sweeps", "sweep", "Sweep", Sweep, plan_sweep),
        Kind("tornadoes", "tornado", "Tornado chart", Tornado, plan_tornado),
        Kind("solutions", "solution", "Solution", Solve, plan_solve),
        Kind(
            "analyses",
            "analysis",
            "Pilot analysis",
            Analysis,
            plan_analysis,
            read_file=prepare_analysis,
        ),
        Kind(
            "hierarchy-designs",
            "h",
            "Hierarchy design",
            HierarchyDesign,
            plan_hierarchy_design,
            hierarchy_excesses,
        ),
        Kind(
            "hierarchy-analyses",
            "hierarchy-analysis",
            "Hierarchy analysis",
            HierarchyAnalysis,
            plan_hierarchy_analysis,
            read_file=prepare_hierarchy,
        ),
        Kind("triplets", "triplet", "Triplet probabilities", TripletModel, plan_triplets),
        Kind("studies", "study", "Simulation study", Study, plan_study, study_excesses),
    )
}
