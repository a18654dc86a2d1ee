"""What lies between `Decoder` and a backend. A shot passes down through here once, and back."""
