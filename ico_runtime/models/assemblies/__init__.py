"""Many copies of a unit: clusters, capsids and atomic structures."""
