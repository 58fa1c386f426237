"""From cells to ages, dates, periods, fates and classes."""
