"""Ways of combining public answers to recover what is confidential, each tried on the dataset itself."""
