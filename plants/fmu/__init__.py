"""A plant given as a Functional Mock-up Unit. Only this package imports FMPy, and only when used."""
