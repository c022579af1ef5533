"""Which estimator each comparison gets, and the checks on what comes back."""
