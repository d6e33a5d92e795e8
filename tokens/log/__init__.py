"""The token log: who got which token. `writing` fills it, `reading` searches it."""
