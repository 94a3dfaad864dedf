"""A fished stock with recruitment, followed through the years."""
