"""What every app needs and that is not about keys: base views, JSON, SQL, jobs, encryption."""
