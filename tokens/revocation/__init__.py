"""From a revocation to the tokens that it covers, and to the people who are in calls."""
