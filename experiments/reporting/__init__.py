"""The last stage: stored results as a page, as figures and as words."""
