"""The one closed loop: signals in, scores out."""
