"""Judges: they learn from labels which forecast errors mean trouble."""
