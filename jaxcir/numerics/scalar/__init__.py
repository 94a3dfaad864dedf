"""Rewriting small array programs as scalar ones."""
