"""`HopSketch`: its treatment of relations and of features, its layers, and what a fit keeps."""
