"""Questions for a fit. Each is written once, for draws and for a point."""
