"""Inspects files without a site.yaml, and drafts one: the work of `read` and `init`."""
