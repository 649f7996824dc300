"""The candidate models, one file each. All implement `contract.Estimator`."""
