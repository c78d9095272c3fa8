"""From a case file to the inverse problem that it describes."""
