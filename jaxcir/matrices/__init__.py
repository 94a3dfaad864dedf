"""Symmetric matrices, sparse or dense: finding their pattern, and factoring them."""
