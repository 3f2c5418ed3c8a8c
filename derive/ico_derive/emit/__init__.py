"""From routines and tables to Python modules and formula sheets."""
