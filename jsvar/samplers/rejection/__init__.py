"""Methods that draw a uniform rotation, and keep it if it fits."""
