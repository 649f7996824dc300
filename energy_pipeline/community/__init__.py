"""The community: sharing, statements, typical days and the local market."""
