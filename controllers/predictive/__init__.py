"""The parts that the model predictive controllers share."""
