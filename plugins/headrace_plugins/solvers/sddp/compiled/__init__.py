"""SDDPc's forward step and back-up in compiled code, where outcomes share their duals."""
