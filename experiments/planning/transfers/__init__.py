"""What transfers add to planning. Each file is named after the one in `planning/` that it adds to."""
