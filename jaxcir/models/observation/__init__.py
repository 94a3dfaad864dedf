"""How animals come to be counted, for any family: catchability, and the distributions of surveys."""
