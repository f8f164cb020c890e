"""Joins, the `where` and the variables' formulas, which make one table of a survey's files."""
