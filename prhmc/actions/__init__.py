"""The terms of the action."""
