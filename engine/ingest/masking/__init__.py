"""Data swapping: records are changed once, as they are loaded, and the true ones are never stored."""
