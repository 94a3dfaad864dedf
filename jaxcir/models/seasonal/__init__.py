"""A population that loses animals to natural deaths between its surveys."""
