"""The portal: each member's own figures, the operator's pages and a read-only API, behind logins."""
