"""The Gaussian engine: fixed columns and penalised blocks, under a dependence, by ML or REML."""
