"""What each kind of result says, as a Report that pages and files both show."""
