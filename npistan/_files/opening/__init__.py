"""Step 1: from a file's bytes, or a DataFrame, to a table."""
