"""Step 4: each group's rows become counts by occasion, and covariates."""
