"""The filters, their registry, and chains of them."""

DEFAULT_CHAIN = "auto"
