"""Estimation and testing for any function or `Model`."""
