"""From a posterior to decisions: combinations, the context of each effect, and scenarios."""
