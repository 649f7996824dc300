"""The DuckDB file: its lock, schema, migrations and SQL models."""
