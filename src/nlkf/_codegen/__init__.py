"""The code generator: from a Program to derivatives, tapes and C, and from a recorded piece of a row to C."""
