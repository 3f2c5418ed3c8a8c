"""Few-parameter fits to solution curves and diffraction frames."""
