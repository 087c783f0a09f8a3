"""The parts that the PI structures share."""
