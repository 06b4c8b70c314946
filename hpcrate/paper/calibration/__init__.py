"""Monte Carlo campaigns that measure the estimators' bias and error."""
