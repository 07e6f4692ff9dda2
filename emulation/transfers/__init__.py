"""What transfers add to a run on packets."""
