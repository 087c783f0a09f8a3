"""What there is to say about a result, whether in a terminal or on a page."""
