"""The third stage: hold traces against the optimum, store them, and read them back."""
