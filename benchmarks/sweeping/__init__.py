"""The parts of benchmarks/sweep.py, each of which tries one kind of call."""
