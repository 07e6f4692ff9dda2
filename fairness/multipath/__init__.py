"""The problem in which flows have several paths, and the methods that find its optimum."""
