"""People who are signed in to a team's own app: who they are, and which role they get."""
