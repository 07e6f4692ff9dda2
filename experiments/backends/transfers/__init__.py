"""What transfers add to the backends. Each file is named after the one in `backends/` that it adds to."""
