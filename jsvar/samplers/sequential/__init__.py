"""The method that draws each column inside its cone, and its tuning."""
