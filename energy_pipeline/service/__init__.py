"""`serve`: the processes that keep a site running, and what they publish."""
