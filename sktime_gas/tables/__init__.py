"""Reads and validates tables: long tables, and text as dates and numbers."""
