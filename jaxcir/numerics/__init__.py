"""Numerical tools that know nothing of statistics or animals."""
