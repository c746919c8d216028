"""Many chains side by side."""
