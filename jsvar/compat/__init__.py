"""What the files of earlier releases mean. No other package knows their versions."""
