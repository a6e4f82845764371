"""A valley of dams that sell at market prices."""
