"""Simulation and batching for any function or `Model`."""
