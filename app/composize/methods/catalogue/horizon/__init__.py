"""The sizes for the estimands at a horizon: the mean count, while-alive rate and win ratio."""
