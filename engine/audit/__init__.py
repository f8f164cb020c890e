"""What a policy costs, and what it leaves open. For staff only."""
