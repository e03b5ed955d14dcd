"""A live filter for code that Numba compiles. It is imported only by `Filter.to_numba`."""
