"""Step 7: what is missing, odd or wrong in the joined data."""
