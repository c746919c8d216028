"""Fields that are spread over the ranks: gauge links, their momenta, and quark fields."""
