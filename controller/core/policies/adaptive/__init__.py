"""The adaptive method: shed what is certain at once, and the doubtful rest when the criterion asks for it."""
