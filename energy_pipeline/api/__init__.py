"""The Python API, and the work that it shares with the commands. `energy_pipeline` exports what is public."""
