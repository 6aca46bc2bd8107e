"""What `iqa-client`, `iqa-server` and `iqa-train` share. Nothing heavy is imported here."""
