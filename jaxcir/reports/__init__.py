"""Whole analyses, in words and tables. Only their arithmetic is compiled."""
