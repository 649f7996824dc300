"""Files and weather services to readings."""
