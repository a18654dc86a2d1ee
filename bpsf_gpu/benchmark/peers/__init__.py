"""One adapter a file. To add a decoder, subclass `Runner` or `MatrixPeer`, and name it in contestants.py."""
