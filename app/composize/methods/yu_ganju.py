"""Yu and Ganju's size for a hierarchy, from its win ratio and its share of ties."""

import numpy as np

from composize.colours import ORANGE
from composize.methods.hierarchy import HierarchyDetails, HierarchyMethod, sampled_pairs
from composize.methods.sizing import NOTHING_TO_COMPARE, Sizing
from composize.plans.chunks import Ledger
from composize.stats.hierarchy.model import yu_ganju_effect
from composize.stats.power import PowerLaw


class YuGanju(HierarchyMethod):
    name, label, colour = "yu_ganju", "Yu–Ganju formula", ORANGE
    basis, rests_on = "From the win ratio and the share of ties alone", "Yu and Ganju's formula"
    needs_levels = False

    @property
    def uses_own_inputs(self) -> bool:
        return not self.design.levels

    def size(self, ledger: Ledger) -> Sizing[HierarchyDetails]:
        design = self.design
        pairs = sampled_pairs(design, ledger) if design.levels else None
        known = pairs.details if pairs else design
        ratio, ties, error = known.win_ratio, known.ties or 0.0, 0.0
        share = design.treated_share
        effect = float(
            yu_ganju_effect(np.array((ratio or 1.0) * self.test.margin), np.array(ties), share)
        )
        if pairs and not pairs.exact:
            # This size and the sample's own get nearly all their noise from one estimate of ln WR.
            sample = pairs.sample
            error = sample.se * (abs(effect / sample.effect) if sample.effect else 1)
        details = HierarchyDetails(win_ratio=ratio, ties=ties)
        impossible = "" if ratio else NOTHING_TO_COMPARE
        return Sizing(PowerLaw(effect, self.test), details, error, impossible=impossible)
