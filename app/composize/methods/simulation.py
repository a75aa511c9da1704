"""A hierarchy's size from the win ratio's real variance."""

from composize.colours import BLUE
from composize.methods.hierarchy import HierarchyDetails, HierarchyMethod, sampled_pairs
from composize.methods.sizing import Sizing
from composize.plans.chunks import Ledger
from composize.stats.power import PowerLaw


class SimulatedVariance(HierarchyMethod):
    name, label, colour = "simulation", "Simulation", BLUE
    basis = "From the variance in a large simulated sample"
    rests_on = "the win ratio's variance in a large simulated sample"

    def size(self, ledger: Ledger) -> Sizing[HierarchyDetails]:
        pairs = sampled_pairs(self.design, ledger)
        return Sizing(PowerLaw(pairs.sample.effect, self.test), pairs.details, pairs.sample.se)
