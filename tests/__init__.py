import os

# Tests run in two processes, and torch's idle threads would spin on the other one's core.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
