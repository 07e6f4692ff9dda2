"""The `fairwire` command: arguments, progress and tables."""
