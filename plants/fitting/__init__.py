"""Models of plants, fitted to measured data."""
