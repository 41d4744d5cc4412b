"""Step 3: the layouts of public sources."""
