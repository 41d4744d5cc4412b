"""Step 5: the days that each row covers."""
