"""Matchers, seeds, retrieval and priors behind small protocols."""
