"""The steps of `autofit` and `fit_peaks`, which one series and a batch share."""
