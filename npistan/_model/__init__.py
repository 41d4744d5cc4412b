"""From a study and its panel to a Stan program and its data."""
