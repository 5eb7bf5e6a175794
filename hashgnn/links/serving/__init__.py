"""Recommending: shortlist a source's targets, rank them, and explain the result."""
