"""The policy and its profiles: admission, primary rules, suppression and noise."""
