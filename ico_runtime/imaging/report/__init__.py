"""What the user gets: tables, files and pages."""
