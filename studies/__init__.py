"""The command line, study files, reports and the published results."""
