"""Python function -> expression graph -> derivatives -> a tape -> C."""
