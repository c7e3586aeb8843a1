"""Online policies written by rule, compiled so that they can drive a whole batch."""
