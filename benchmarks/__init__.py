"""The benchmarks behind `qpgym bench`."""
