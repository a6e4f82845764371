"""SDDP on the policy graph of a problem with continuous states. A cut is a row of slopes and then an intercept."""
