"""After the fit: validating predictions, weighing decisions, and explaining a risk."""
