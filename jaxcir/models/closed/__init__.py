"""A closed population: change in ratio, index-removal, removal, and their combinations."""
