"""Internal: the log-likelihood, its derivatives, and the covariance of linear-quadratic forms."""
