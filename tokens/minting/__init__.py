"""From a request to a signed token. `minter.mint` is the way in."""
