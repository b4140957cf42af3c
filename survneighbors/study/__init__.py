"""Comparing methods by the protocol of Chen (2019), and that paper's own study."""
