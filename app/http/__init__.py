"""What all routes share: middleware, the client's pseudonym, queries in URLs and links."""
