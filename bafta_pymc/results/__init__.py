"""What every fit has, whatever its family: criteria, comparison, and checks of the prior and the data."""
