"""What keeps an unattended site going. The commands and the daemon's sensors share all of it."""
