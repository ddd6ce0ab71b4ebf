import pytest

# For a test that fits a model which does not suit its data, on purpose.
wrong_model = pytest.mark.filterwarnings("ignore:This fit:evtmix.FitWarning")
# For a test whose assertions hold of any draws, however few.
short_chains = pytest.mark.filterwarnings("ignore:The chains have not mixed:evtmix.FitWarning")
