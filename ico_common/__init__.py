"""What both the generator and the runtime need. It imports neither. They export what is public in it."""
