"""What a design assumes of its trial and its patients, and what that implies."""
