"""From raw rows to checked readings and weather on the site's grid."""
