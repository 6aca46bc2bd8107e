"""Finding, running and checking tritonserver."""
