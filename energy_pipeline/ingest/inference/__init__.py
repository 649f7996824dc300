"""Tables to meaning: the roles and units of columns, and the site.yaml that `init` drafts."""
