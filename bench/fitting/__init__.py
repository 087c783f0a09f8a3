"""From test data to a model and a case file: `fit(data, time=..., inputs=[...], output=...)`."""

from bench.fitting.api import fit
from bench.fitting.result import Fit

__all__ = ["Fit", "fit"]
