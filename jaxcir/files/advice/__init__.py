"""Step 5: the rules that a reading must keep, and the search for options that keep them."""
