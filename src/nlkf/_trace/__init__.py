"""The tracer: a Python function, run on symbols, gives a Program of plain data."""
