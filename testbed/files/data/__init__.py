"""Other scripts' files as named fields, whatever their format. Nothing in a file is unpickled or run."""
