"""Step 6: the blocks of several tables become one."""
