"""A query resolved against a codebook, and the records that it selects."""
