"""Replicates that are each seen at their own times."""
