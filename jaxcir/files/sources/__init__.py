"""Step 1: a file or a data frame becomes rows of clean text."""
