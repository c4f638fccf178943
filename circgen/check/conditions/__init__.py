"""The conditions of a transmitter: its antenna, what it radiates, its receiver, and the ratings of its parts."""
