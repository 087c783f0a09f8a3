"""`fit`: from test data to a model and a case file."""
