"""One reader per file format, each yielding the same batches of columns."""
