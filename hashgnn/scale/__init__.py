"""Sketching graphs that change or outgrow one device: incremental, out-of-core and distributed."""
