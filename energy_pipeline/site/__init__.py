"""site.yaml as typed, validated settings; the calendar and the time grid."""
