"""From weighted rows to step functions, and what can be read off those."""
