"""What was delivered, in the warehouse: its bytes, its rows, and which of them count."""
