"""Our own OPC UA server, which publishes the advice."""
