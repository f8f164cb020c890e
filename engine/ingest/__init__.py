"""From an owner's files to a stored dataset. Serving never imports this."""
