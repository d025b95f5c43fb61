"""Array routines that the estimators share."""
