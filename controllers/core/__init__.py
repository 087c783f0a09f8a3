"""The controller contract, and how controllers are found and configured."""
