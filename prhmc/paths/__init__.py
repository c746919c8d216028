"""Products of links along paths with their derivatives, and the smearings made of them."""
