import pytest

# For a test that fits a model which does not suit its data, on purpose.
wrong_model = pytest.mark.filterwarnings("ignore:This fit:evtmix.FitWarning")
# For a test whose assertions hold of any draws, however few.
short_chains = pytest.mark.filterwarnings("ignore:The chains have not mixed:evtmix.FitWarning")
# For a test that puts a far-flung value among its data, on purpose.
far_flung = pytest.mark.filterwarnings("ignore:The value.* for missing data:evtmix.FitWarning")
