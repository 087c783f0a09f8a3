"""What an audit's result looks like: in a terminal, as a page and as charts."""
