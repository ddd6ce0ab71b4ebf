"""The functions that users call to get a result. Each reads as a list of steps."""
