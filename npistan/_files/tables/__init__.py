"""What passes between the steps: a table of cells, and a block of arrays by region and day."""
