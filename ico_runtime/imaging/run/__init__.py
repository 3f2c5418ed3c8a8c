"""The fits of all frames of a run, on workers and with a journal."""
