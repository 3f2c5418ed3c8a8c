"""The fits of a whole run: calibration, one fit for each frame, shared parameters, the table and the report."""
