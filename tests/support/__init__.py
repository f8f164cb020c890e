"""What the tests share: sample data, reference implementations, homes and clients."""
