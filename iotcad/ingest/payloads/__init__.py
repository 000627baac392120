"""Turns the bytes that a transport delivers into named values. Any format works over any transport."""
