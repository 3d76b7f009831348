"""The prior, the noise, the models, the posterior and the source locator."""
