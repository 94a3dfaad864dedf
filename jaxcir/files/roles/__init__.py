"""Step 2: the rows become columns, each with a likely role."""
