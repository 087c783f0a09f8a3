"""Constraint switching: blocks, their wiring, and the procedure that designs a structure."""
