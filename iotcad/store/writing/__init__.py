"""The one writer of a state folder, and how other processes hand work to it."""
