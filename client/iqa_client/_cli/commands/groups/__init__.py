"""`iqa-client groups`."""
