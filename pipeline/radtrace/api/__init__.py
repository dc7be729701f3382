"""The Python interface: functions from Datasets to Datasets. Import it as `radtrace`."""
