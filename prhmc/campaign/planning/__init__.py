"""What a campaign will cost, from a pilot run."""
