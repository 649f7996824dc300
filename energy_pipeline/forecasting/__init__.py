"""Features, clusters, the model contest and intervals (after Kolokas et al. 2021)."""
