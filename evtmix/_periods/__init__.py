"""The maximum, the minimum and the total of the observations in a period."""
