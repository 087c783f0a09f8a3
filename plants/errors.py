class ModelError(ValueError):
    """The model cannot be used. The message names the cause and the remedy."""
