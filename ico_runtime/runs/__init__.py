"""Long work in batches: the journal that lets it resume, and the workers."""
