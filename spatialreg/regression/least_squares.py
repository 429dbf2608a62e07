"""Moved to `spatialreg.likelihood.least_squares`."""

from spatialreg.likelihood.least_squares import *  # noqa: F403
