"""The filters, their registry, and chains of them."""
