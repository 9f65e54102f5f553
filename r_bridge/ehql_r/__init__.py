"""The bridge from ehql to R."""
