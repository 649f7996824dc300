"""The kinds of source: meter and weather files, the operator's tables and weather services."""
