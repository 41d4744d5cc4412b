"""One HTML file from a folder of results."""
