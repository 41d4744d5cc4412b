"""Taking a study to plain Stan, and bringing its draws back. See docs/editing.md."""
