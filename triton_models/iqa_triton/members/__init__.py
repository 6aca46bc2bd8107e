"""The Python members, one module a role: the client's own steps, from tensors to tensors."""
