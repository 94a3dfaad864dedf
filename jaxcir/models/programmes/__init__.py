"""Many sites fitted together."""
