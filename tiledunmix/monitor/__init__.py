"""Following a run: it announces events, and the journal, progress bars and dashboard listen."""
