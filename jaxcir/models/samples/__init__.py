"""Models of the make-up of samples alone, with no removals."""
