"""From a token to a decision: `authenticity` first, then `verdict`."""
