"""The stored dataset: the survey, its DuckDB file and the mapped columns."""
