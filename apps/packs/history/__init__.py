"""The summariser behind `summarise_history`."""
