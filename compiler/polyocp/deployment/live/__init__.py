"""What polyocp-run is made of."""
