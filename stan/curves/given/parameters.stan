// This curve has no parameters.
