"""Physics, geometry and file formats. Nothing here talks to a device."""
