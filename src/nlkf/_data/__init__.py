"""From data as people hold it to the rows that the core reads."""
