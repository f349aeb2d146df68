"""What people read: sentences, the terminal, and exports for spreadsheets."""
