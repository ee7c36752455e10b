"""What the loop is connected to: sources, reward devices and subjects."""
