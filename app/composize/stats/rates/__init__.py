"""Rate ratios: the fits, and their variances where an integral gives them."""
