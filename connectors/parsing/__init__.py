"""What formats are made of: lines, cells, numbers, dates, names and protobuf."""
