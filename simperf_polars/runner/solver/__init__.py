"""`sp.solve`: the value of one factor at which an event reaches a target rate."""
