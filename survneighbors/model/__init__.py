"""What a user calls: `Model`, `fit`, `load` and `contrast`."""
