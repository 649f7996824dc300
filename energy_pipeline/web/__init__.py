"""The report and the members' portal, with the charts that they share."""
