"""Results as tables that print as plain text or as HTML: one module for each kind of result."""
