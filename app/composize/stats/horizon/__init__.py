"""Estimates at a horizon, which is a fixed time τ since each patient's entry.

Each estimates what would have been seen had everyone been followed to τ, or until death. So it does
not depend on accrual or dropout, provided that censoring is unrelated to a patient's risk.

`life_table.py` gives an arm's Kaplan–Meier curve up to τ. From that, `means.py` gives the mean
count of events and the restricted mean survival time, and `wins.py` gives the win ratio.

A patient's *influence* is the exact derivative of an estimate with respect to that patient's
weight. So it includes the estimation of survival, and holds with tied times. At a tied time,
recurrences come first, then deaths, and then censoring. Whatever happens at τ itself counts.
"""

# With fewer patients of an arm at risk at the horizon, a test there can exceed its level.
FEWEST_AT_RISK = 10
