"""Backups of the warehouse, the models and the logins, and putting them back."""
