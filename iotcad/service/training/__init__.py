"""When a node trains, on which readings, and the process that does it."""
