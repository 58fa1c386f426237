"""From the titles of the columns, and what they hold, to their roles."""
