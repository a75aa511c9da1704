"""Win ratios of death and recurrent events: counting pairs, and inference from the counts."""
