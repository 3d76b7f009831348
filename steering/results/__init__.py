"""What is made of readings and missions: results, forecasts and designs."""
