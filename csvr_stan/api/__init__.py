"""What users call: thin fronts to models/, fitting/ and engines/."""
