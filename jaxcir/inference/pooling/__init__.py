"""One model over a stack of data sets, a block at a time."""
