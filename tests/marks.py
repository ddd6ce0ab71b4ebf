import pytest

# For a test that fits a model which does not suit its data, on purpose.
wrong_model = pytest.mark.filterwarnings("ignore:This fit:evtmix.FitWarning")
