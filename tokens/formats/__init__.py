"""The interface that each vendor implements. The vendors themselves are in `tokens.vendors`."""
