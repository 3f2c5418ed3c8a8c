"""What the fits of curves and of frames share: parameters, bounded steps and errors."""
