"""Models that are stated once, as a function from which all the hooks follow."""
