"""Parsing tables into typed columns. Edge, feature and label tables all share this code."""
