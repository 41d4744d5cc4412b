"""Step 4: each column gets its role, and the table becomes a block."""
