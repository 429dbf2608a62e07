"""The saved file: its schema, and a migration from each older format."""
