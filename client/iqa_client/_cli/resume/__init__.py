"""Result files that an interrupted run can continue."""
