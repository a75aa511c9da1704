"""The standard and the recurrent-event win ratio sizes, and Mao's formula."""

import math

from composize.stats.gumbel import MaoTerms, mao_terms
from composize.stats.power import PowerLaw
from composize.stats.simulate import Simulator
from composize.stats.streams import stream_for
from composize.stats.trial import TrialModel
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.large_sample import standardised_effect, twin_moments
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_run
from composize.studies.chunks import Json, Ledger, chunk, task
from composize.studies.design.assumptions import gumbel_scenario_of, scenario_of
from composize.studies.design.inputs import Design
from composize.studies.design.method import BATCH, Analysis, Method, batches_per_chunk
from composize.studies.sizing import Sizing, sample_until_precise


@chunk
def win_ratio_batches(design: Json, rule: str, number: int, batches: int) -> list[list[float]]:
    inputs = Design.restore(design)
    simulator = Simulator(scenario_of(inputs))
    streams = (stream_for(inputs.seed, "twins", number * batches + k) for k in range(batches))
    return [
        twin_moments(simulator.twins(BATCH, stream), RULES[rule], inputs.treated_share)
        for stream in streams
    ]


@chunk
def mao_formula_terms(design: Json) -> MaoTerms:
    scenario = gumbel_scenario_of(Design.restore(design))
    return mao_terms(scenario.control, scenario.censoring)


class RecurrentWinRatio(Method):
    name = "lwr"

    def rule(self, design: Design) -> str:
        return design.win_rule

    def size(self, design: Design, ledger: Ledger) -> Sizing:
        law, rule = PowerLaw(0.0, design.test), self.rule(design)
        if design.hr_recurrent == design.hr_death == 1:
            return Sizing(law, {"rule": rule, "win_ratio": 1.0})
        inputs, batches = design.dump(), batches_per_chunk(64, self.events(design))
        sample = sample_until_precise(
            ledger,
            lambda k: task(win_ratio_batches, design=inputs, rule=rule, number=k, batches=batches),
            standardised_effect,
            law,
        )
        win, loss, *_, on_death = sample.mean.tolist()
        details = {
            "rule": rule,
            "win_ratio": win / loss if loss else None,
            "win": win,
            "loss": loss,
            "tie": max(1 - win - loss, 0.0),
            "decided_by_death": on_death,
            "sigma_squared": (math.log(win / loss) / sample.effect) ** 2 if sample.effect else None,
            "simulated_patients": 2 * BATCH * sample.batches,
        }
        return Sizing(law._replace(effect=sample.effect), details, sample.se)

    def analysis(self, design: Design) -> Analysis:
        test, rule = design.test, RULES[self.rule(design)]
        return lambda run: (test.evidence(estimate(counts).z) for counts in count_run(run, rule))


class StandardWinRatio(RecurrentWinRatio):
    name = "standard_wr"

    def rule(self, design: Design) -> str:
        return "swr"

    def size(self, design: Design, ledger: Ledger) -> Sizing:
        if not design.uses_own_inputs(self.name):
            return super().size(design, ledger)
        terms = MaoTerms(*ledger.one(task(mao_formula_terms, design=design.dump())))
        scenario, share = gumbel_scenario_of(design), design.treated_share
        net = -terms.delta_death * math.log(scenario.hr_death)
        net -= terms.delta_event * math.log(scenario.hr_event)
        effect = net * math.sqrt(share * (1 - share) / max(terms.zeta_squared, 1e-300))
        details = {"rule": "swr", "win_ratio": math.exp(net / max(terms.null_win, 1e-9))}
        return Sizing(PowerLaw(effect, design.test), details | terms._asdict(), own_inputs=True)

    def model(self, design: Design, null: bool) -> TrialModel:
        if not design.uses_own_inputs(self.name):
            return super().model(design, null)
        return gumbel_scenario_of(design).null() if null else gumbel_scenario_of(design)
