"""Dagster only: assets, checks, jobs, schedules and sensors."""

import warnings

import dagster as dg

# Operators can do nothing about which of Dagster's features are in beta.
warnings.filterwarnings("ignore", category=dg.BetaWarning)
