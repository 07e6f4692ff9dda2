"""The second stage: carry out runs, in the simulator or on packets, and trace them."""
