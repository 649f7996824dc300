"""The list of what needs a person: the findings that no single step makes, and how the list is shown."""
