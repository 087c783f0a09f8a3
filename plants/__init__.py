"""What is controlled: models, exact discretisation, actuators, sensors and fitting.

Nothing here is public. Plants enter through a case; see docs/how-to/python.md.
"""
