"""Stan text, and the two engines that run it."""
