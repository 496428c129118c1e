"""The file format of protocols, and its expansion into steps and cases."""
