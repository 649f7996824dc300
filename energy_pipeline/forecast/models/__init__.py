"""The candidates of the contest, one file each, behind one contract."""
