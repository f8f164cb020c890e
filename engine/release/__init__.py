"""The pipeline from a query to a Release, which is all that the public sees."""
