"""The `Results` of the Python API: a stored folder that can also show itself in a notebook."""

from .results.reading import StoredResults


class Results(StoredResults):
    """A folder of results, as pandas frames. It may be unfinished."""

    def _repr_html_(self) -> str:
        """Return the summary that a notebook shows for these results."""
        from .reporting.notebook import summary  # matplotlib is slow to import

        return summary(self)
