"""The class that pickled ensembles of format version 1 name. It must stay here."""


class Sample:
    """Receives the attributes `values` and `censored`, which `Ensemble` then converts."""
