"""One file for each disclosure profile."""
