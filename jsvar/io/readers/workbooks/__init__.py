"""Spreadsheets.

calamine reads the zipped formats many times faster than Python can. But it gives no formats, turns
errors into empty cells, and ends the process if a stray cell makes a sheet's rectangle too large
for memory. So each format is surveyed first.
"""
