"""Rooms and tables with known truth."""
