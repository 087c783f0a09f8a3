"""What is done with cases: comparing, tuning and Monte Carlo, here or on workers."""
