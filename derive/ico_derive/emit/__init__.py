"""The back half of the compiler: it lowers a shape, builds its IR, and emits modules and formula sheets."""
