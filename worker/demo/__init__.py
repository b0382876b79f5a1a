"""What `renewals up --demo` adds: customers, and a billing endpoint."""
