"""What both analyses of a real trial share: its upload, and its win statistics."""
