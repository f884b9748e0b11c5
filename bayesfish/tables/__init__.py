"""Files and frames in, checked tables out."""
