"""What a network must look like in any format: its tables and columns, and what is suspect."""
