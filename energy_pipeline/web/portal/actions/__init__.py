"""What an operator does in the portal: asked for through the inbox, and carried out by the commands."""
