"""The posterior of sources and air in three dimensions, sampled by sequential Monte Carlo."""
