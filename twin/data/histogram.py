"""Click histograms, as people save them."""

from twin.data.table import read_column

__all__ = ["read_column"]
