"""First-order-plus-delay effects, fitted to measured data."""
