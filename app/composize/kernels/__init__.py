"""What compiled code stands on: compiling, memory, vector maths, sorting and random streams."""
