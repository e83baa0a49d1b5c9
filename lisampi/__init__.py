"""Bayesian Additive Regression Trees for tables too large for one core."""

__version__ = "0.1.0"
