"""The model file, its older formats, and models without their training rows."""
