"""The future: forecasts in policy units, scenarios, news, and a config's forecast round."""
