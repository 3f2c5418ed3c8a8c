"""Code that both the compiler and the runtime need. It imports neither, and they export its public names."""
