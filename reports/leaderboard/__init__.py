"""The suite's result, for people: its sheets, its charts and its page."""
