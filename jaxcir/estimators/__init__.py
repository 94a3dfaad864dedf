"""The closed forms of the field, each a few lines handed to the delta method."""
