"""The life of an incident: how it opens, what it says, how it is stored, and when it ends."""
