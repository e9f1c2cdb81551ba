"""OPC UA: the client of the plant, our own server, write-back and certificates."""
