"""From an estimate to a safe route for each drone."""
