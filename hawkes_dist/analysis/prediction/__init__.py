"""What follows a history: simulations and forecasts."""
