"""The models of dependence: a filter on the mean, a covariance of the errors, and both together."""
