"""The first stage: from a study to checked runs, sized for this machine."""
