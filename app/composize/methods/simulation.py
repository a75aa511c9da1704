"""A hierarchy's size from the win ratio's real variance."""

from composize.colours import BLUE
from composize.methods.hierarchy import HierarchyDetails, HierarchyMethod, sampled_pairs
from composize.methods.sizing import Sizing
from composize.plans.chunks import Ledger


class SimulatedVariance(HierarchyMethod):
    name, label, colour = "simulation", "Simulation", BLUE
    basis = "From the variance in a large simulated sample"
    rests_on = "that test's variance in a large simulated sample"

    def size(self, ledger: Ledger) -> Sizing[HierarchyDetails]:
        pairs = sampled_pairs(self.design, ledger)
        return Sizing(pairs.law, pairs.details, pairs.sample.se)
