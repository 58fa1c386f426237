"""From a table of lives, or of deaths by age, to checked rows."""
