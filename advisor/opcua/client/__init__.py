"""The client of the plant's OPC UA server."""
