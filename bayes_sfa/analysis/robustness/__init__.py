"""Refitting under other assumptions, and what the refits show."""
