"""Named records that Python and compiled code share, with arrays of any length."""

from plants.records.record import Index, Matrix, Record

__all__ = ["Index", "Matrix", "Record"]
