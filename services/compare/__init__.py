"""`streamer compare`: reading a results folder and its sample sheet, and writing the comparison."""
