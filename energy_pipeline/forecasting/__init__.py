"""Features, clusters, model selection and intervals (after Kolokas et al. 2021)."""
