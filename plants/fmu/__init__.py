"""A plant given as a Functional Mock-up Unit. FMPy is imported only when one is read."""
