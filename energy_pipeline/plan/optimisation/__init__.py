"""Optimisation with no notion of energy: expressions, a programme of them, and its solution."""
