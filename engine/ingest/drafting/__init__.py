"""Drafting a manifest from a data file. What the file cannot tell is left open for its owner."""
