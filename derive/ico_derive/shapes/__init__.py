"""The front end of the compiler: it parses a shape file into exact geometry."""
