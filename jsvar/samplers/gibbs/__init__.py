"""The method that walks inside one shock's cone."""
