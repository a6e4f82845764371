"""What valleys, hydrothermal systems and networks share: their files, records, weather and forecasts."""
