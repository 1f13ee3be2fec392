"""Internal: one module per estimator, each returning an `Estimate`."""
