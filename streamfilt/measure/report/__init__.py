"""Results as tables, JSON, traces and pages."""
