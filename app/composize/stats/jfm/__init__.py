"""The gamma joint frailty model: likelihood, fit and Fisher information."""
