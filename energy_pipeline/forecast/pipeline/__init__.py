"""Fitting and issuing in three steps each: from the warehouse to files, files to files, and back.

The middle step never opens the warehouse, so it can run in batches on any machine that shares the files.
"""
