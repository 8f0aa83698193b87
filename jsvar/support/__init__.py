"""What every other package leans on. Importing it loads no numerical library."""
