"""The ways in which a trial's events are laid out. Each is turned into `rows.EventRows`."""
