"""The optimum when flows have several paths."""
