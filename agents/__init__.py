"""Policies that choose ρ, their training, and the benchmarks."""
