"""Named records that Python and compiled code share, with arrays of any length."""

from plants.records.record import Matrix, Record

__all__ = ["Matrix", "Record"]
