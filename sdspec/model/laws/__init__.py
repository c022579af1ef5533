"""The tables of laws."""
