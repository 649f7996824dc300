"""Clustering, feature selection, model selection and the stored model."""
