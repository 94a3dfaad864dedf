"""Step 3: what a row is, which columns are counted, and which rows go together."""
