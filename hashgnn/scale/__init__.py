"""Graphs that change, and graphs that outgrow one device. All run a layer on a block of rows."""
