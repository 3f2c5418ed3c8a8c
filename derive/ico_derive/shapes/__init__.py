"""From a shape file to exact geometry."""
