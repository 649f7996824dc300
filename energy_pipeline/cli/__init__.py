"""The `energy-pipeline` command."""
