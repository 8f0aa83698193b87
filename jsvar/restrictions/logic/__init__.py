"""What follows from restrictions alone, in exact arithmetic: clashes, repeats and symmetries."""
