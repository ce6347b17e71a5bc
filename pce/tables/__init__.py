"""Tables of runs as people save them."""

from .table import Table, read_table, table_csv

__all__ = ["Table", "read_table", "table_csv"]
