"""Rewrites the loops of a program, before its derivatives multiply their cost."""
