"""Trains the prior's network on simulated meters. See __main__.py."""
