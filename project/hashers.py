from django.contrib.auth.hashers import Argon2PasswordHasher


class LeanArgon2(Argon2PasswordHasher):
    """OWASP's parameters. Django's take 100 MB a hash, and any guest can set one off."""

    time_cost, memory_cost, parallelism = 2, 19 * 1024, 1
