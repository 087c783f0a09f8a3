"""The nonlinear models of the built-in cases. Each function returns a `control.nlsys` system."""
