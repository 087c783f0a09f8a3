"""Users' files, read as people save them: text, tables, times, signals and weather."""
